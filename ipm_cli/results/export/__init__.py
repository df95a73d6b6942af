"""A result's statistics in the formats of other programs."""
