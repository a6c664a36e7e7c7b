"""Ensembles of independent replicas: their plan, their measurements and their scheduling."""
