"""From derived expressions to numbers."""
