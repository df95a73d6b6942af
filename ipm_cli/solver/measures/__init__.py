"""The measures of a run, which are followed through every step."""
