"""A whole run: the time loop, its measures, snapshots and checkpoints, and the check in ξ."""
