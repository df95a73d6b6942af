"""From a config to the plain objects that the numerical packages take."""
