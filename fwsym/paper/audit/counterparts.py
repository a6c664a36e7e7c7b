"""What the derivations give for each printed equation, and how a difference may be read."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import sympy
from sympy import Expr, Rational, Tuple

from ...derivations.core.algebra import collected
from ...derivations.core.nodes import U, Y, Z
from ...derivations.core.symbols import D, N, b, i, j, lam, m, mu, n, omega, p, s, spacing, t, u, z
from ...derivations.front import laplace, moments, neutral
from ...derivations.front.front import Front
from ...derivations.mean_field.equations import density
from ...derivations.pair_correlations.sums import at_separation, lattice_sum, sum_rate
from ...derivations.paper.meanfield import g, speed_symbol
from ...derivations.process.generator import moment_rate
from ...derivations.process.moran import ANY_KERNEL, ISLAND, moran
from ...theory.theory import named_result
from .printed import GROUP, noise, other_size, over_kernel, step_value, width


@dataclass(frozen=True)
class Counterpart:
    """`convention` rewrites the printed form; `witness` is a point at which the two differ."""

    derived: Expr
    remark: str = ""
    witness: dict[Any, Any] = field(default_factory=dict)
    convention: Callable[[Expr], Expr] | None = None
    individuals: bool = False  # a site holds one, so n² = n
    given: dict[Any, Any] = field(default_factory=dict)  # put into both sides first
    typed: bool = False  # this side is typed in too, so agreement shows only an identity
    rough: bool = False  # its sums are measured from the step, which is not the start
    repeats: bool = False  # another finding already counts this difference
    claimed: bool = True  # whether the paper asserts it at all


def result(name: str) -> Expr:
    return named_result(name).expr


def _leading(name: str) -> Expr:
    return t * sympy.limit(result(name) / t, t, sympy.oo)


def _islands() -> dict[str, Expr | Counterpart]:
    front = Front(ISLAND)
    mean, pair = result("island.mean_equation"), result("island.pair_equation")
    B = lattice_sum(ISLAND, n[i] * (N - n[i]) / N**2).value
    noise_sum = lattice_sum(front.neutral, (front.neutral.up + front.neutral.down) / N**2).value
    at_origin = at_separation(result("island.Z_equation"), 0) / m
    first, second = laplace.small_frequency(front.solution, front.pair, 1)
    site = {n[i - 1]: 20, n[i]: 0, n[i + 1]: 0, N: 20, m: Rational(1, 5), step_value: 20}
    paper = {N: 20, m: Rational(1, 5), p: 0}
    exact = named_result("island.Z")(N=20, m=0.2, p=0, t=1000)
    half_full = {Z(0): Rational(1, 4), Z(1): Rational(1, 2), U: Rational(1, 2), **paper}
    drift = result("island.displacement_equation")
    return {
        "eq:rateup": Counterpart(ISLAND.up, typed=True),
        "eq:ratedown": Counterpart(ISLAND.down, typed=True),
        "after eq:meanfield-width": Tuple(mean, pair),
        "eq:Bt": Counterpart(n[i] * (N - n[i]) / N**2, typed=True),
        "after eq:vartiancedef, 1": Tuple(mean, pair).subs(s, 0),
        "after eq:vartiancedef, 2": Counterpart(
            mean.subs(s, 0) / N, "A factor $1/N$ is lost. The sum is zero either way.", site
        ),
        "eq:Z0": at_origin.subs(U, 0),
        "eq:Z0, for a front that is not sharp": Counterpart(
            collected(at_origin, Z, U),
            "With $Z_p$ measured from a front of width $B(0)$, the term $2B(0)/(Nm)$ is missing. "
            "Here both sides are written with that front's sums, measured from the step; the "
            "witness is one half-full deme.",
            half_full,
            rough=True,
        ),
        "eq:Zk": sum_rate(front.neutral, (p,))[1].moments / m,
        "after eq:Zk, 1": result("island.boundary_initial"),
        "after eq:Zk, 2": named_result("island.Z_laplace").derivation.right,
        "in the text after eq:Zk": Counterpart(
            front.solution.omega_of_z,
            "The printed relation measures time in units of $1/m$; the rest of the paper uses "
            "generations.",
            {z: 2, **paper},
            lambda printed: m * printed,
        ),
        "eq:Znt, first line": Counterpart(
            sympy.factor((p - first) / 2)
            * (1 / omega + laplace.readable(second / (first - p)) / sympy.sqrt(m * omega)),
            "The sign of $p$ and the constant $K$ differ, in either unit of time. The second line "
            "is the inverse of this one.",
            {omega: Rational(1, 1000), **paper},
            repeats=True,
        ),
        "eq:Znt": Counterpart(
            result("island.Z_long_time"),
            r"The sign of $p$ and the constant $K$ differ, and the expansion needs "
            rf"$mt \gg (p + m(N - 1))^2$. The exact value at the witness is ${exact:.6g}$.",
            {t: 1000, **paper},
        ),
        "after eq:Znt": B.subs(U, 0),
        "eq:Beq": result("island.width_eq"),
        "after eq:betai": Counterpart(Tuple(noise_sum, noise_sum), given={width: B}),
        "eq:variance": _leading("island.variance_long_time"),
        "after eq:variance": Counterpart(Tuple(drift, drift), given={width: B}),
        "eq:dUdt": Counterpart(
            result("island.speed_weak"),
            r"It is the first term in $x = Nm(N - 1)|s|/2$, so it needs more than $Ns \ll 1$.",
        ),
        "in the text after eq:meanwidth": Counterpart(
            collected(at_origin, Z, U),
            r"The text says that the equations are unchanged when a rough front is measured from "
            r"the step. That needs $\langle U^{\mathrm{step}}\rangle = 0$, which no choice of the "
            "step gives if the front holds a fraction of a deme. It is the term that (15) lacks "
            "for such a front.",
            half_full,
            rough=True,
            repeats=True,
        ),
        "after eq:master, 3": moment_rate(replace(ISLAND, events=ISLAND.events[:1]), n[i] * n[j]),
        "after eq:master, 4": pair,
        "after eq:master, 5": front.neutral.up - front.neutral.down,
        "after eq:master, 6": front.neutral.up + front.neutral.down,
        "after eq:master, 7": pair.subs(s, 0),
        "after eq:meanwidth, 3": Counterpart(
            (n[i] - step_value) / N,
            "A factor $1/N$ is lost from the definition of $U$ in (10).",
            site,
            typed=True,
        ),
    }


def _mean_field() -> dict[str, Expr | Counterpart]:
    found = {x: result(f"meanfield.{x}") for x in ("equation", "speed", "width", "kappa")}
    wave = result("meanfield.wave_equation") - speed_symbol * g
    counts = {density[i + k]: n[i + k] / N for k in (-1, 0, 1)}
    large = result("meanfield.kappa_large")
    on_lattice = {D: result("meanfield.diffusion").subs({mu: 1, spacing: 1}), mu: 1}
    true_limit = 2 * named_result("meanfield.kappa_exact")(s=1e8)
    (speed,) = sympy.solve(result("meanfield.width_identity") - width, speed_symbol)
    return {
        "in the text after eq:FKPP": Tuple(
            result("meanfield.fkpp_speed"), result("meanfield.fkpp_width")
        ),
        "after eq:sharpfront": N * result("meanfield.lattice_equation").xreplace(counts),
        "eq:meanfield": found["equation"],
        "eq:meanfield2": found["equation"],
        "eq:speed_meanfield": found["speed"],
        "after eq:gu, 2": found["speed"],
        "eq:meanfield-width": found["width"],
        "eq:meanwidth": Counterpart(found["width"], "It rests on the cubic, so it is approximate."),
        "in the text after eq:meanfield-width": Counterpart(
            result("meanfield.width_limit"),
            rf"It is the cubic's limit; that of the true wave is ${true_limit:.4f}\sqrt{{D/\mu}}$.",
        ),
        "in the caption of fig:speed-s": Counterpart(
            Tuple(found["speed"], found["width"]).subs(on_lattice),
            r"The caption's width leaves out $\kappa(s)$, which lies between $15/16$ and 1.",
            {m: Rational(1, 20), s: 1},
            lambda printed: Tuple(printed[0], printed[1] * found["kappa"]),
        ),
        "eq:Dstar": result("meanfield.diffusion"),
        "eq:gu": wave,
        "after eq:gu, 1": named_result("meanfield.speed").steps[0].equation.rhs,  # type: ignore[union-attr]
        "after eq:gu, 3": speed,
        "after eq:gu, 4": named_result("meanfield.cubic").derivation.right,
        "after eq:meanwidth, 1": Tuple(found["kappa"], large - large.coeff(s, -2) / s**2),
    }


def _one_deme() -> dict[str, Expr | Counterpart]:
    master = result("deme.master_equation")
    doubled = (
        r"The printed form holds for a noise with $\langle\eta(t)\eta(t')\rangle = 2\delta(t "
        r"- t')$."
    )
    return {
        "eq:MasterEquation": Counterpart(master, "Compared for one site; the sites add."),
        "eq:master": Counterpart(master, r"Compared for one site. Its $W^\pm$ are $W^\pm_k$."),
        "before eq:stodif-1, 2": master,
        "before eq:stodif-1, 3": result("deme.kimura_equation"),
        "eq:stodif-1": Counterpart(
            result("deme.sde"),
            doubled,
            {u: Rational(1, 2), s: 0, N: 20, noise: 1},
            lambda printed: printed.subs(noise, sympy.sqrt(2) * noise),
        ),
        "in the text after eq:Beq": Counterpart(
            Tuple(result("sfkpp.noise_amplitude"), result("sfkpp.width_eq")),
            "The printed $b$ is twice the one that goes with unit white noise. The width in "
            "terms of $N$ and $m$ is the same.",
            {mu: 1, spacing: 1, N: 20, D: Rational(1, 10), b: Rational(1, 10)},
            lambda printed: Tuple(printed[0] / 2, printed[1].subs(b, 2 * b)),
        ),
    }


def _kernels() -> dict[str, Expr | Counterpart]:
    bulk = sum_rate(Front(ANY_KERNEL).neutral, (p,))[1]
    no_delta = {sympy.KroneckerDelta(p, 0): 0}
    final, matched = (
        result("geometric.Z_eq").xreplace(no_delta),
        [result(f"geometric.{x}") for x in ("deme_size", "migration")],
    )
    two_steps = Front(moran(sum(n[i + k] for k in (-2, -1, 1, 2)) / 4, 1))
    block = sympy.Add(*(n[site] for site in range(GROUP)))
    grouped, variance = result("kernel.grouped_width_sum"), _leading("geometric.variance_long_time")
    found: dict[str, Expr | Counterpart] = {
        "eq:D_contpop": result("kernel.diffusion"),
        "eq:N*-m*-relation": N**2
        * sympy.solve(
            result("meanfield.diffusion").subs(spacing, N * spacing) - result("kernel.diffusion"), m
        )[0],
        "after eq:displacement-microscopic": result("kernel.displacement_equation"),
        "eq:dZ0-b": Counterpart(
            moments.sum_equation(Front(ANY_KERNEL).neutral, (0,)).right,
            r"Since $Z_0 = \langle U\rangle$, it is constant. The solution $Z_0 = 0$ is the same.",
            {Z(0): 1, U: 1},
        ),
        "eq:dZp-b": over_kernel(bulk.moments),
        "after eq:dZp-b": over_kernel(bulk.value),
        "eq:Cp": result("kernel.boundary"),
        "eq:dispersal-kernel": result("geometric.weight"),
        "eq:kappa2": result("geometric.mean_square_distance"),
        "in the text after eq:kappa2": Counterpart(
            Tuple(*matched).subs(lam, 0),
            r"The model is then that of $N = m = 1$, which is the other, trivial root of the "
            r"matching condition. The paper's own formula for $N^\star$ gives 2.",
        ),
        "after eq:kappa2": result("geometric.boundary"),
        "eq:Zp-mk": Counterpart(Tuple(final, final), r"It holds for $p \ne 0$; $Z_0$ stays 0."),
        "eq:Zp-mk, for another kernel": Counterpart(
            sympy.radsimp(sympy.simplify(neutral.Z_eq(two_steps).expr.subs(p, 1))),
            r"The paper claims $\theta^2 - \kappa_d^2$ for the geometric kernel only, and it does "
            r"not extend. This is the kernel that is uniform on $|k| = 1, 2$.",
            claimed=False,
        ),
        "eq:YpZp": Counterpart(
            result("kernel.Y_from_Z"),
            r"They agree without selection, where $\langle U\rangle = 0$. For negative "
            r"$p$ read $|p|$.",
            {p: 1, U: 1, Z(p): 1},
        ),
        "after eq:YpZp": Counterpart(
            named_result("kernel.variance_equation").steps[0].equation.rhs,  # type: ignore[union-attr]
            given={U: 0},
        ),
        "eq:Var-mk": variance,
        "after eq:width-group": Counterpart(
            (block + block.xreplace({n[x]: n[x + GROUP] for x in range(GROUP)})) / GROUP, typed=True
        ),
        "eq:Var-grouped": variance / N**2,
        "eq:mstar": result("kernel.matching_migration"),
        "in the text after eq:mstar": result("kernel.speed_weak"),
        "after eq:mstar": Counterpart(
            grouped,
            r"A star is lost from the upper limit, shown here as $M$: it must be $N^\star$, as in "
            r"the appendix. Here $N$ stands for $N^\star$.",
            {N: 3, other_size: 2, Y(1): 5, Y(2): 6},
        ),
        "eq:B*": result("geometric.grouped_width"),
        "eq:N*": matched[0],
        "after eq:N*": Tuple(*matched),
        "before eq:seq": Counterpart(Tuple(*[block * (GROUP - block)] * 2), typed=True),
        "eq:seq": Counterpart(block * (GROUP - block), typed=True),
        "after eq:seq, 1": result("kernel.Y_from_Z"),
        "after eq:seq, 2": N**3 * grouped,
    }
    return {label: replace(_as_counterpart(x), individuals=True) for label, x in found.items()}


def _as_counterpart(found: Expr | Counterpart) -> Counterpart:
    return found if isinstance(found, Counterpart) else Counterpart(found)


def counterparts() -> dict[str, Counterpart]:
    found = _islands() | _mean_field() | _one_deme() | _kernels()
    return {label: _as_counterpart(x) for label, x in found.items()}
