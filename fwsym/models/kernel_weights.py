"""A symmetric dispersal kernel as numbers: all that a model needs of it."""

from collections.abc import Mapping
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike

from ..numeric.pair_correlations.modes import ACCURACY, Spectrum
from ..support.inputs import NOT_NEGATIVE, Array, whole_from

LONGEST_REACH = 1_000_000
REACH = whole_from(1, LONGEST_REACH)


def _one_sided(weights: Mapping[int, float]) -> Array:
    """Weights by signed or unsigned distance, as an array for k = 1, 2, …."""
    if weights.get(0, 0):
        raise ValueError("the weight at distance 0 must be 0: a dead individual is no parent")
    distances = REACH.array("each distance", [abs(k) for k in weights if k]).astype(int)
    sides = np.zeros((2, distances.max(initial=1)))
    for k, weight in weights.items():
        if k:
            sides[int(k < 0), int(abs(k)) - 1] = NOT_NEGATIVE.number("each weight", weight)
    if sides[1].any() and not np.allclose(sides[0], sides[1], rtol=1e-9, atol=0):
        raise ValueError("the kernel must be symmetric: the weights at k and −k differ")
    return np.asarray(sides[0])


class KernelWeights:
    tail_ratio = 0.0  # by which the weights go on falling beyond the last, where that is known
    has_finite_offset = True
    accuracy: float | None = ACCURACY

    def __init__(self, weights: ArrayLike | Mapping[int, float]) -> None:
        given = _one_sided(weights) if isinstance(weights, Mapping) else weights
        array = NOT_NEGATIVE.array("each weight", given)
        if array.ndim != 1 or not array.any():
            raise ValueError("weights must be a list, for the distances 1, 2, …, and not all 0")
        distances = np.flatnonzero(array) + 1
        REACH.number("the kernel's reach", distances[-1])
        if (period := np.gcd.reduce(distances)) > 1:
            raise ValueError(
                f"every distance is a multiple of {period}, so the kernel splits the lattice into "
                f"{period} sublattices that never mix; measure in units {period} times as long"
            )
        array = array[: distances[-1]] / array.max()
        self._weights: Array = array / (2 * array.sum())
        self._weights.flags.writeable = False
        few = ", ".join(f"{weight:.4g}" for weight in array[:6])
        self.label = f"Kernel([{few}, ...])" if len(array) > 6 else f"Kernel([{few}])"

    @property
    def weights(self) -> Array:
        """The probabilities m(1), m(2), …, which add up to 1/2."""
        return self._weights

    @cached_property
    def spectrum(self) -> Spectrum:
        return Spectrum(self._weights, self.accuracy)

    def moment(self, power: int) -> float:
        return float(2 * self._weights @ np.arange(1.0, len(self._weights) + 1) ** power)

    def __repr__(self) -> str:
        return self.label
