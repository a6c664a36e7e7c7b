"""Waiting times without a logarithm, by the ziggurat of Marsaglia and Tsang (2000)."""

import math

import numpy as np

from ..arrays import Floats
from .compiled import inlined
from .streams import State, Word, advance, unit

LAYERS = 256
TAIL = 7.69711747013104972  # where it must start for the layers to end at the peak


def _widths() -> Floats:
    """Of rectangles of equal area that cover exp(−x). The lowest one includes the tail."""
    area, widths = (TAIL + 1) * math.exp(-TAIL), [TAIL + 1, TAIL]
    while len(widths) < LAYERS:
        widths.append(-math.log(math.exp(-widths[-1]) + area / widths[-1]))
    return np.array([*widths, 0.0])


WIDTHS = _widths()
HEIGHTS = np.exp(-WIDTHS)


@inlined
def exponential(state: State) -> tuple[float, State]:
    """A variate of mean 1, and the next state."""
    passed = 0.0
    while True:
        word, state = advance(state)
        layer = word & Word(LAYERS - 1)
        x = unit(word) * WIDTHS[layer]
        if x < WIDTHS[layer + Word(1)]:
            return passed + x, state
        if not layer:  # the tail is the whole again
            passed += TAIL
            continue
        word, state = advance(state)
        low, high = HEIGHTS[layer], HEIGHTS[layer + Word(1)]
        if low + unit(word) * (high - low) < math.exp(-x):
            return passed + x, state
