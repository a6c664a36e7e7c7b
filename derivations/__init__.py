"""Exact algebra: from jump rates to the theory of a front. Imports SymPy alone."""
