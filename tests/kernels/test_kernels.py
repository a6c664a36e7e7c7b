import math

import numpy as np
import pytest
import sympy
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym import Kernel
from fwsym.symbols import k


@pytest.mark.parametrize(
    ("kernel", "variance", "offset", "sizes"),
    [
        (Kernel.geometric(0.5), 6, 4, [5]),
        (Kernel.from_expression(sympy.Rational(1, 2) ** k), 6, 4, [5]),
        (Kernel([1]), 1, 0, [2]),
        (Kernel({-1: 1, 1: 1, -2: 1, 2: 1, -3: 1, 3: 1}), 14 / 3, 2.454326, [4.657603]),
        (Kernel.lognormal(20, 0.5, reach=399), 659.4883, 635.5590, [52.6326, 8.0417]),
        (Kernel([1, 30]), 3.903226, 5.454545, []),
    ],
    ids=str,
)
def test_reference_kernels(kernel, variance, offset, sizes):
    assert kernel.mean_square_distance == pytest.approx(variance)
    assert kernel.offset == pytest.approx(offset)
    assert list(kernel.deme_sizes) == pytest.approx(sizes, rel=1e-5)
    assert kernel.diffusion == kernel.speed_per_selection == pytest.approx(variance / 2)
    assert kernel.migration == (
        pytest.approx(variance / sizes[0] ** 2, rel=1e-5) if sizes else None
    )
    assert any("no island model" in note for note in kernel.notes) == (not sizes)


@pytest.mark.slow
def test_a_reach_of_a_hundred_thousand_sites():
    kernel, closed = Kernel.geometric(0.9996), fwsym.derive(fwsym.GeometricModel(lam=0.9996))
    assert len(kernel.weights) > 10**5
    assert kernel.offset == pytest.approx(closed["offset"](), rel=1e-9)
    assert kernel.deme_size == pytest.approx(closed["deme_size"](), rel=1e-7)
    at = {"p": 50, "t": [1, 1e5, 1e12]}
    assert fwsym.derive(fwsym.KernelModel(kernel))["Y"](**at) == pytest.approx(
        closed["Y"](**at), rel=1e-9
    )


@given(st.lists(st.floats(0, 1), min_size=1, max_size=12))
def test_equilibrium_pairs_average_to_the_variance(weights):
    kernel = Kernel([0.05, *weights])
    pairs = fwsym.derive(fwsym.KernelModel(kernel))["Y_eq"](p=np.arange(1, len(kernel.weights) + 1))
    assert 2 * kernel.weights @ pairs == pytest.approx(kernel.mean_square_distance, rel=1e-9)


def test_families_have_their_known_variances():
    # Leaving out k = 0 rescales the continuous variance by the weight that is lost.
    assert Kernel.gaussian(10).mean_square_distance == pytest.approx(
        100 / (1 - 1 / math.sqrt(200 * math.pi))
    )
    assert Kernel.two_dt(30, 3).mean_square_distance == pytest.approx(900 / 4 / (1 - 15 / 16 / 30))


@pytest.mark.slow
def test_a_tail_with_no_third_moment_has_no_offset():
    kernel = Kernel.two_dt(3, 1.4)
    assert kernel.offset == math.inf
    assert "third moment" in fwsym.derive(fwsym.KernelModel(kernel)).unavailable["speed_corrected"]
    with pytest.raises(ValueError, match="infinite variance"):
        Kernel.from_expression(1 / k**3)
    assert Kernel.from_expression(1 / k**3, reach=50).offset < math.inf


def test_a_cut_that_loses_much_of_the_offset_warns():
    """Of Σ k^−1.02 = ζ(1.02), the terms up to 2¹⁷ hold 22%."""
    with pytest.warns(UserWarning, match="0.78 of Σk³m.*reach="):
        Kernel.from_expression(k**-4.02)
