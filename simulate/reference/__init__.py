"""Slow and plain reference solvers, against which the engines and the theory are checked."""
