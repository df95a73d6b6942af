"""One time step on one rank's cells: advance, project and close, for each kind of problem."""
