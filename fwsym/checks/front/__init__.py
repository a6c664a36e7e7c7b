"""The checks of a front between two types."""
