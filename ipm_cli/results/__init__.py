"""Results: u(ξ) from a stored state, its statistics, the file format, and export."""
