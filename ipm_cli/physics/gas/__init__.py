"""Euler's equations of an ideal gas."""
