"""The reference generator, against sums that are done by hand."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.runs.engines import rules_of
from fwsym.simulate.reference.generator import drift, jumps, noise, rate_of_change
from fwsym.symbols import i, n

# Individuals hop to the right at the rate 2, and die at a rate equal to their site's number.
RULES = rules_of(
    fwsym.LatticeModel(
        events=[fwsym.Event(2 * n[i], {n[i]: -1, n[i + 1]: +1}), fwsym.Event(i * n[i], {n[i]: -1})],
        scale=1,
    )
)


@given(st.lists(st.integers(0, 9), min_size=4, max_size=7), st.integers(1, 50))
def test_drift_noise_and_a_square(line, first):
    line = np.array(line, float)
    counts, deaths = line[:, None, None], (first + np.arange(len(line))) * line
    expected = 2 * np.roll(line, 1) - 2 * line - deaths
    assert drift(RULES, counts, first=(first, 1)).ravel() == pytest.approx(expected)
    assert drift(RULES, counts, True, (first, 1))[0].item() == pytest.approx(-deaths[0])
    assert noise(RULES, counts)[1].item() == pytest.approx(-2 * line.mean())
    moves, here = jumps(RULES, counts, first=(first, 1)), (1, 0, 0)
    square = 2 * line[1] * expected[1] + 2 * line[0] + 2 * line[1] + deaths[1]
    assert rate_of_change(lambda x: x[here] ** 2, counts, moves, [here]) == pytest.approx(square)
