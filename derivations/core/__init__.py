"""Symbols, algebra, and the record of a derivation. Nothing here knows a model."""
