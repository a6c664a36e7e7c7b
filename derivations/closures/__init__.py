"""Closures: finite systems of equations that approximate an open moment hierarchy."""
