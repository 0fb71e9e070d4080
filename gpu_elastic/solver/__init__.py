"""From a discrete problem to a solver, and the shots that run on it."""
