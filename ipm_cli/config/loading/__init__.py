"""The files that a valid config names, read into the coordinates and the clock of its run."""
