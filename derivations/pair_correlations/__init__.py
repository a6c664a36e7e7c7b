"""The equation of the pair correlations: when it closes, and its Green's function.

A front and a spatially homogeneous population obey the same equation from different initial
conditions. It is that of a random walk, the separation of two lineages, with extra terms (defects)
at the few separations at which one event can change both sites.
"""
