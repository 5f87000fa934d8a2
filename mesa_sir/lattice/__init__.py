"""People on a lattice: the arrays, and the compiled kernels that move and infect them."""
