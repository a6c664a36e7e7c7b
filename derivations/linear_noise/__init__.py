"""The linear noise approximation: fluctuations of large demes around a uniform steady state."""
