"""The built-in closures, each in a module of its own. Importing this registers them."""

from . import cluster, lognormal, mean_field, normal, pair  # noqa: F401
