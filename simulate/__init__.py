"""Numerical experiments. Nothing here imports SymPy, so they are an independent reference."""
