"""The time loop: close, advance and project, on one rank's share of the cells."""
