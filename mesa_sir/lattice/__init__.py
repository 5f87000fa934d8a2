"""People on a lattice: the arrays, the compiled rules and the spaces."""
