"""The checks of the mean field and of fronts in large demes."""
