"""The linear noise approximation at given parameters."""
