"""Importing this registers the steps of every result."""

from . import (
    front,
    homogeneous,
    linear_noise,
    mean_field,
    paper,
    paper_waves,
    process,
    selection,
    sums,
)

SUBJECTS = (
    process,
    sums,
    front,
    selection,
    mean_field,
    homogeneous,
    linear_noise,
    paper,
    paper_waves,
)
