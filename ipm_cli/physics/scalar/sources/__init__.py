"""The source of a scalar law, which is one of two terms."""
