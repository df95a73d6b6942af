"""The tables and keys of a config, and all that can be checked without solving anything."""
