"""The source terms of water, a module each."""
