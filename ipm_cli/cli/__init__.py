"""The `ipm` command. This package alone prints; each command imports what it needs when it runs."""

import atexit
import gc
import os
import sys

from ipm_cli.cli.signals import INTERRUPTED, SIGNALS
from ipm_cli.cli.streams import protect_streams


def main() -> None:
    """Run the command line."""
    results = protect_streams()
    SIGNALS.listen()
    # The matrices here are small, and a waiting BLAS thread spins on a core that the solver needs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # A file is written under a name of its own, so HDF5 needs no lock, which clusters may lack.
    os.environ.setdefault("HDF5_USE_FILE_LOCKING", "FALSE")
    # Figures go to files, but Matplotlib refuses to load if it lacks the backend named here.
    os.environ.pop("MPLBACKEND", None)
    # Imports make many objects and no garbage; collecting among them slows both start and exit.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    status: str | int | None = 0
    try:
        from ipm_cli.cli.app import app

        app(prog_name="ipm")
    except SystemExit as end:
        status = end.code
    except KeyboardInterrupt:
        status = INTERRUPTED
    SIGNALS.close()
    sys.stdout.flush()
    if results.failure:
        sys.stderr.write(
            f"Error: standard output could not be written ({results.failure.strerror}). "
            "Only the printed text is lost; send it elsewhere.\n"
        )
    sys.exit(status or int(bool(results.failure)))
