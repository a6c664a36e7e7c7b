"""The travelling waves of the mean field, in the continuum and on the lattice."""
