"""The conservation laws, a module each."""
