"""Consistency checks: symbolic, numeric and statistical."""
