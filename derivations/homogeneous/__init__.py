"""A spatially homogeneous population of two types: heterozygosity, F_ST and coarsening."""
