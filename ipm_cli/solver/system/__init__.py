"""The steps of a system, and of a scalar law beyond the paper's case."""
