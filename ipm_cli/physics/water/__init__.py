"""The shallow water equations."""
