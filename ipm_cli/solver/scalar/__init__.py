"""The paper's case: a scalar law on a line, between fixed bounds."""
