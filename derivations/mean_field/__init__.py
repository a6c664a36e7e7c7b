"""The mean field of large demes, its travelling waves, and their corrections at finite N."""
