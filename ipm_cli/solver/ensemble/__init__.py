"""Plain solves at any points and on any level, in groups that each take their own steps."""
