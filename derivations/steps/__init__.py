"""Whole derivations: for each result, the chain of steps that leads to it from the events."""
