"""Runs with their errors, and series of runs: sweeps and convergence studies."""
