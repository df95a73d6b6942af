"""Initial and boundary data, and their averages over cells and steps."""
