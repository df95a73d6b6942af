"""A system of conservation laws, or an entropy of one, that the user has typed as formulas."""
