"""Exact solutions, and the errors of a result against them."""
