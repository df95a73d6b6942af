"""The boundary rules of a scalar law, beyond the general ones."""
