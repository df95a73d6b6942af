"""Results: the file format, and the statistics that it holds."""
