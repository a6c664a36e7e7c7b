"""One deme, against the exact Moran chain."""

from collections.abc import Iterator
from functools import cache

import numpy as np
import sympy

from ...checks.comparisons import Comparison, Convergence, Numeric, Symbolic
from ...checks.context import Context
from ...checks.registry import topic_check
from ...checks.states import stated
from ...derivations.core.nodes import Chance, Slope
from ...derivations.core.symbols import N, s, start, u
from ...derivations.paper.deme import count, density
from ...simulate.engines.one_step import Island
from ...simulate.reference.master import solve_deme
from ...theory.theory import derive

_solve = cache(solve_deme)


@topic_check("deme.exact_chain")
def exact_chain(context: Context) -> Iterator[Comparison]:
    theory = derive("deme")
    before, now, after = (_solve(6, 0.3, 2, 1 + shift) for shift in (-1e-4, 0, 1e-4))
    master = theory["master_equation"].expr.subs({N: 6, s: 0.3})
    flows = [master.subs(count, x).replace(Chance, lambda at: now[at]) for x in range(1, 6)]
    yield Numeric(
        "master equation against the chain",
        "master_equation",
        flows,
        (after - before)[1:6] / 2e-4,
        1e-6,
    )

    share = np.arange(31) / 30
    mixed = _solve(30, 0, 9, 12.0) @ (share * (1 - share))
    yield Numeric(
        "decay of diversity against the chain",
        "heterozygosity",
        theory["heterozygosity"](N=30, u0=0.3, t=12),
        mixed,
    )

    errors = [
        theory["fixation"](N=size, s=2 / size, u0=0.25)
        - _solve(size, 2 / size, size // 4, 15.0 * size)[-1]
        for size in (20, 40)
    ]
    yield Convergence("fixation against the chain, at Ns = 2", "fixation", errors, 2, 1)


@topic_check("deme.diffusion_limit")
def diffusion_limit(context: Context) -> Iterator[Comparison]:
    theory = derive("deme")
    kimura, sde = theory["kimura_equation"].expr, theory["sde"].expr

    def backward(f: sympy.Expr) -> sympy.Expr:
        return kimura.replace(
            Slope, lambda x, order: (-1) ** order * x / density * f.diff(u, order)
        )

    up, down = Island(7, 0.5, 0.3).rates([2, 2, 2])  # among its like, an island is one deme
    first, second = stated(theory["kimura_equation"])
    moments = [float(x.subs({N: 7, s: 0.3, u: 2 / 7})) for x in (first, second)]
    title = "jump moments against the simulator's rates"
    yield Numeric(title, "kimura_equation", moments, [(up - down) / 7, (up + down) / 7**2])

    (noise,) = sde.free_symbols - {N, s, u}
    drift, variance = sde.subs(noise, 0), sde.diff(noise) ** 2
    limits = [drift - first, variance - second.subs(s, 0)]
    yield Symbolic("the SDE has those moments", "sde", limits)
    fixation = theory["fixation"].expr.subs(start, u)
    residuals = [backward(fixation), backward(u) - drift, backward(u**2) - 2 * u * drift - variance]
    yield Symbolic(
        "Kimura's equation, the SDE and fixation agree", "kimura_equation sde fixation", residuals
    )
