"""The source of a typed system."""
