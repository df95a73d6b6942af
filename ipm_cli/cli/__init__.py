"""The `ipm` command. This package alone prints; each command imports what it needs when it runs."""

import atexit
import gc
import os


def main() -> None:
    """Run the command line."""
    # The matrices here are small, and a waiting BLAS thread spins on a core that the solver needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Imports make many objects and no garbage; collecting among them slows both start and exit.
    gc.set_threshold(100_000)
    atexit.register(gc.freeze)
    from ipm_cli.cli.app import app

    app(prog_name="ipm")
