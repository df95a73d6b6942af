"""The loop over seeds that the soaks share."""

import time
import traceback


def soak(verdict, count=500, first_seed=0):
    """Prints what `verdict(seed, show)` finds wrong with each seed, and gives the exit status."""
    failed = 0
    for seed in range(first_seed, first_seed + count):
        began = time.monotonic()
        try:
            found = verdict(seed, show=count == 1)
        except Exception:
            found = traceback.format_exc(limit=-3)
        if (seconds := time.monotonic() - began) > 15:
            print(f"seed {seed} took {seconds:.0f} s", flush=True)
        if found:
            failed += 1
            print(f"seed {seed} failed: {found}", flush=True)
    print(f"{failed} of {count} failed")
    return int(failed > 0)
