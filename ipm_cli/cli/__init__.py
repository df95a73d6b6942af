"""The `ipm` command. This package alone prints; each command imports what it needs when it runs."""

import os


def main() -> None:
    """Run the command line."""
    # The matrices here are small, and a waiting BLAS thread spins on a core that the solver needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    from ipm_cli.cli.app import app

    app(prog_name="ipm")
