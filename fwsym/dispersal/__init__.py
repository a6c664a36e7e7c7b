"""Numeric dispersal kernels, from formulas or from field data."""
