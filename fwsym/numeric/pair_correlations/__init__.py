"""Green's functions of the pair correlations, and the inversion of their Laplace transforms."""
