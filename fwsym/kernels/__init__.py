"""Dispersal kernels: from a formula, or from measured distances."""
