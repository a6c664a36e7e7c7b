"""The values of the special nodes: inverse transforms, integrals, minima and waves."""

from collections.abc import Callable, Sequence
from typing import Any

import sympy
from sympy import Expr

from ..derivations.core import nodes
from ..derivations.pair_correlations import green_nodes
from .linear_noise.fluctuations import of_state
from .mean_field.continuum import _minimum, _wave
from .mean_field.lattice_front import _of_a_front, eigenvalue
from .pair_correlations.green_nodes import cutoff, decay_rate, green_values
from .pair_correlations.nodes import (
    _bessel_sum,
    _fourier,
    _integral,
    _inverse,
    _relaxation,
    slowest_rate,
)
from .values import Compile, Values

Method = Callable[[Compile, Expr, Values, bool], Any]


def _in_floats(method: Callable[[Compile, Expr, Values], Any], what: str) -> Method:
    def in_floats(part: Compile, node: Expr, values: Values, precise: bool) -> Any:
        if precise:
            raise NotImplementedError(f"{what} is found in floats")
        return method(part, node, values)

    return in_floats


METHODS: dict[type, Method] = {
    green_nodes.Relaxation: _relaxation,
    nodes.InverseLaplace: _inverse,
    nodes.Fourier: _fourier,
    nodes.Minimum: _minimum,
    nodes.Wave: _wave,
    nodes.OfTip: _of_a_front,
    nodes.OfLatticeWave: _of_a_front,
    nodes.Eigenvalue: _in_floats(eigenvalue, "an eigenvalue"),
    green_nodes.Cutoff: _in_floats(cutoff, "the plane's cut-off"),
    green_nodes.DecayRate: _in_floats(decay_rate, "a root of the walk"),
    green_nodes.SlowestRate: _in_floats(slowest_rate, "the slowest rate"),
    nodes.OfState: _in_floats(of_state, "the steady state"),
    sympy.Sum: _bessel_sum,
    sympy.Integral: _integral,
}
SPECIAL = (*METHODS, green_nodes.OfWalk)


def values_of(part: Compile, wanted: Sequence[Expr], values: Values, precise: bool) -> list[Any]:
    """The nodes' values. `part` turns their subexpressions into formulas."""
    of_walks = [x for x in wanted if isinstance(x, green_nodes.OfWalk)]
    if of_walks and precise:
        raise NotImplementedError("a Green's function without a closed form is found in floats")
    found = green_values(part, of_walks, values)
    for node in wanted:
        if node not in found:
            method = next(method for kind, method in METHODS.items() if isinstance(node, kind))
            found[node] = method(part, node, values, precise)
    return [found[node] for node in wanted]
