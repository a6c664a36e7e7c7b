"""The equations of Houchmandzadeh and Vallade (arXiv:1703.02835), as that preprint has them.

Only the audit and the tests may read this module. An equation without a label of its own is
named after the nearest label before it. Entries marked "in the text" are not displayed.
"""

import re
from dataclasses import dataclass

from sympy import Abs, Expr, KroneckerDelta, Rational, S, Sum, Tuple, oo, pi, sqrt

from ...derivations.core.nodes import Chance, Mean, Notation, Slope, Weight, Y, Z
from ...derivations.core.symbols import (
    D,
    Internal,
    N,
    b,
    ddu,
    dispersal_length,
    i,
    j,
    jump,
    lam,
    m,
    mu,
    n,
    omega,
    p,
    s,
    spacing,
    t,
    u,
    z,
)
from ...derivations.paper.deme import count, density
from ...derivations.paper.geometric import distance
from ...derivations.paper.meanfield import g, slope, speed_symbol

# The labels of its LaTeX source, in the order of its numbered equations.
NUMBERED = """
    FKPP rateup ratedown n''def MasterEquation sharpfront meanfield speed_meanfield meanfield-width
    displacement width Zp Bt vartiancedef Z0 Zk Znt Beq nui betai variance dUdt rateupgen
    ratedowngen D_contpop Dstar N*-m*-relation displacement-microscopic Zp-b dZ0-b dZp-b
    sharpfront-b Cp dispersal-kernel kappa2 Zp-mk Yp YpZp Var-mk n* displacement-group width-group
    Var-grouped mstar B* N* stodif-1 master meanfield2 gu meanwidth seq
"""
NUMBERS = {f"eq:{label}": f"({x})" for x, label in enumerate(NUMBERED.split(), 1)}
NUMBERS["fig:speed-s"] = "Fig. 6"


def place(label: str) -> str:
    """Where a reader finds an entry.

    >>> place("eq:Znt"), place("after eq:Zk, 2")
    ('(17)', 'after (16), no. 2')
    """
    numbered = re.sub(r"(eq|fig):[^,]+", lambda found: NUMBERS[found[0]], label)
    return re.sub(r", (\d+)$", r", no. \1", numbered)


@dataclass(frozen=True)
class Printed:
    """`left` is LaTeX. A definition has no `right`, and `left` then says what it defines."""

    label: str
    left: str
    right: Expr | None = None


def bend(site: Expr) -> Expr:
    """The paper's n″."""
    return n[site - 1] + n[site + 1] - 2 * n[site]


def up(site: Expr) -> Expr:
    return (1 + s) / N * (N - n[site]) * (n[site] + m / 2 * bend(site))


def down(site: Expr) -> Expr:
    return n[site] / N * (N - n[site] - m / 2 * bend(site))


def over_sites(summand: Expr) -> Expr:
    return Sum(summand, (i, -oo, oo))


def over_kernel(summand: Expr) -> Expr:
    return Sum(Weight(jump) * summand, (jump, -oo, oo))


def unlike(first: Expr, second: Expr) -> Expr:
    return n[first] + n[second] - 2 * n[first] * n[second]


alpha, beta, K = (1 - m) / (N * m), 1 / N, m * (N - 1) + 2
C_0, theta, kappa_squared = S.NegativeOne, 1 / (1 - lam), (1 + lam) / (1 - lam) ** 2
kappa = 1 - s / (24 * (1 + s)) * ((sqrt((2 + s) / (1 + s)) - 1) * (s + 1) + 1)
width, area, noise = Notation("B"), Notation(r"\int_0^1 g\,du"), Notation(r"\eta(t)")
other_size, step_value, g_0, g_1 = (Internal(x) for x in ("M", "f", "g_0", "g_1"))
GROUP = 4  # identities between sums over a deme are compared at this size

mean_field = D * (1 + s * (1 - u)) * ddu + mu * s * u * (1 - u)
least_speed = 2 * sqrt(mu * D * s * (1 + s))
pair_moment = Mean(n[i] * (up(j) - down(j)) + n[j] * (up(i) - down(i))) + KroneckerDelta(
    i, j
) * Mean(up(i) + down(i))
neutral_noise = 2 / N * n[i] * (N - n[i]) + m / 2 * bend(i) - m / N * n[i] * bend(i)
neutral_pair = m / 2 * Mean(bend(i) * n[j] + n[i] * bend(j)) + KroneckerDelta(i, j) * Mean(
    neutral_noise
)
origin = -2 * (1 + alpha) * Z(0) + 2 * (1 - beta) * Z(1) + (1 - beta) * C_0
activity = width - m * (Z(1) - Z(0)) - m / 2 * C_0


def meetings(x: Expr) -> Expr:
    return (N - x) * x / N


master = (
    (1 + s) * meetings(count - 1) * Chance(count - 1)
    + meetings(count + 1) * Chance(count + 1)
    - (2 + s) * meetings(count) * Chance(count)
)
sites = range(GROUP)

PRINTED = (
    Printed("eq:FKPP", "the SFKPP equation"),
    Printed(
        "in the text after eq:FKPP", "(c, B)", Tuple(2 * sqrt(mu * s * D), 2 * sqrt(D / (mu * s)))
    ),
    Printed("eq:rateup", "W^+_i", up(i)),
    Printed("eq:ratedown", "W^-_i", down(i)),
    Printed("eq:n''def", "the second difference"),
    Printed("eq:MasterEquation", "dP(n)/dt", master),
    Printed("eq:sharpfront", "the sharp front"),
    Printed(
        "after eq:sharpfront",
        r"d\langle n_i\rangle/dt",
        mu * m / 2 * bend(i) + s * mu / N * (N - n[i]) * (n[i] + m / 2 * bend(i)),
    ),
    Printed("eq:meanfield", r"\partial_t u", mean_field),
    Printed("eq:speed_meanfield", r"c_{\min}", least_speed),
    Printed("eq:meanfield-width", "B", 2 * sqrt(D * (1 + s) / (mu * s)) * kappa),
    Printed(
        "in the text after eq:meanfield-width", r"B(s \to \infty)", Rational(15, 8) * sqrt(D / mu)
    ),
    Printed(
        "after eq:meanfield-width",
        r"d\langle n_i\rangle/dt,\ d\langle n_i n_j\rangle/dt",
        Tuple(Mean(up(i) - down(i)), pair_moment),
    ),
    Printed("eq:displacement", "the displacement"),
    Printed("eq:width", "the width"),
    Printed("eq:Zp", "the second moments"),
    Printed(
        "eq:Bt",
        r"\text{each term of } B",
        -(n[i] ** 2 - step_value**2) / N**2
        + (n[i] - step_value) / N
        + step_value * (N - step_value) / N**2,
    ),
    Printed("eq:vartiancedef", "the variance"),
    Printed(
        "after eq:vartiancedef, 1",
        r"d\langle n_i\rangle/dt,\ d\langle n_i n_j\rangle/dt",
        Tuple(m / 2 * Mean(bend(i)), neutral_pair),
    ),
    Printed(
        "after eq:vartiancedef, 2",
        r"\text{each term of } d\langle U\rangle/dt",
        m / 2 * Mean(bend(i)),
    ),
    Printed(
        "eq:Z0",
        r"m^{-1}\,dZ_0/dt",
        origin,
    ),
    Printed(
        "eq:Z0, for a front that is not sharp",
        r"m^{-1}\,dZ^{\mathrm{step}}_0/dt \text{ at } t = 0",
        (1 - beta) / N**2 * over_sites(n[i] * bend(i)),
    ),
    Printed("eq:Zk", r"m^{-1}\,dZ_p/dt - C_p", -2 * Z(p) + Z(p + 1) + Z(p - 1)),
    Printed("after eq:Zk, 1", "C_p", over_sites(n[i] * bend(i + p)) / N**2),
    Printed(
        "after eq:Zk, 2",
        r"\hat{Z}_p",
        (1 - beta) * C_0 / omega * z / (z**2 + 2 * alpha * z + 2 * beta - 1) / z**p,
    ),
    Printed("in the text after eq:Zk", r"\omega", z + 1 / z - 2),
    Printed(
        "eq:Znt, first line", r"\hat{Z}_p", -m * (N - 1) / 2 * (1 / omega + (p - K) / sqrt(omega))
    ),
    Printed("eq:Znt", "Z_p(t)", -m * (N - 1) / 2 * (1 + (p - K) / sqrt(pi * m * t))),
    Printed("after eq:Znt", r"\langle B\rangle", -Z(0)),
    Printed("eq:Beq", r"B_{\mathrm{eq}}", m * (N - 1) / 2),
    Printed(
        "in the text after eq:Beq", r"(b, B_{\mathrm{eq}})", Tuple(4 * mu * spacing / N, 4 * D / b)
    ),
    Printed("after eq:Beq", "the width, site by site"),
    Printed("eq:nui", "the mean shape"),
    Printed("eq:betai", "the weight of the mean shape"),
    Printed(
        "after eq:betai",
        "dV/dt",
        Tuple(2 / N**3 * over_sites(n[i] * (N - n[i]) - m / 2 * n[i] * bend(i)), 2 / N * activity),
    ),
    Printed("eq:variance", "V", m * t),
    Printed(
        "after eq:variance",
        r"d\langle U\rangle/dt",
        Tuple(over_sites(up(i) - down(i)) / N, s * activity),
    ),
    Printed("eq:dUdt", "c", m * N * s / 2),
    Printed(
        "in the caption of fig:speed-s",
        r"(c, B)",
        Tuple(sqrt(2 * m * s * (s + 1)), sqrt(2 * m * (s + 1) / s)),
    ),
    Printed("eq:rateupgen", "the upward rate for a kernel"),
    Printed("eq:ratedowngen", "the downward rate for a kernel"),
    Printed("eq:D_contpop", "D", mu * spacing**2 / 2 * dispersal_length**2),
    Printed("eq:Dstar", r"D^\star", mu * spacing**2 / 2 * m),
    Printed("eq:N*-m*-relation", r"N^{\star 2} m^\star", dispersal_length**2),
    Printed("eq:displacement-microscopic", "the displacement of individuals"),
    Printed(
        "after eq:displacement-microscopic",
        r"d\langle U\rangle/dt",
        over_kernel(over_sites((1 + s) * (1 - n[i]) * n[i + jump] - n[i] * (1 - n[i + jump]))),
    ),
    Printed("eq:Zp-b", "the second moments of individuals"),
    Printed("eq:dZ0-b", "dZ_0/dt", -2 * Z(0)),
    Printed("eq:dZp-b", "dZ_p/dt - C_p", 2 * over_kernel(Z(p + jump) - Z(p))),
    Printed(
        "after eq:dZp-b", "C_p", 2 * over_kernel(over_sites(n[i] * (n[i + p + jump] - n[i + p])))
    ),
    Printed("eq:sharpfront-b", "the sharp front of individuals"),
    Printed("eq:Cp", "C_p", 2 * Sum(Weight(jump) * (Abs(p) - jump), (jump, p + 1, oo))),
    Printed("eq:dispersal-kernel", "m(k)", (1 - lam) / (2 * lam) * lam**distance),
    Printed("eq:kappa2", r"\kappa_d^2", kappa_squared),
    Printed(
        "in the text after eq:kappa2", r"(N^\star, m^\star) \text{ as } \lambda \to 0", Tuple(1, 1)
    ),
    Printed("after eq:kappa2", "C_p", -(lam**p) / (1 - lam)),
    Printed("eq:Zp-mk", r"Z_p(\infty)", Tuple(-lam / (1 - lam) ** 2, theta**2 - kappa_squared)),
    Printed("eq:Zp-mk, for another kernel", r"Z_1(\infty)", Rational(3, 2) ** 2 - Rational(5, 2)),
    Printed("eq:Yp", "the unlike pairs"),
    Printed("eq:YpZp", "Y_p", p - 2 * Z(p)),
    Printed("after eq:YpZp", "dV/dt", -2 * over_kernel(Z(jump)) + over_kernel(Abs(jump))),
    Printed("eq:Var-mk", "V", kappa_squared * t),
    Printed("eq:n*", "the mutants of a deme"),
    Printed("eq:displacement-group", "the grouped displacement"),
    Printed("eq:width-group", "the grouped width"),
    Printed("after eq:width-group", r"U^\star", sum(n[site] for site in range(2 * GROUP)) / GROUP),
    Printed("eq:Var-grouped", r"V^\star", kappa_squared / N**2 * t),
    Printed("eq:mstar", r"m^\star", dispersal_length**2 / N**2),
    Printed("in the text after eq:mstar", "c", s * dispersal_length**2 / 2),
    Printed("after eq:mstar", r"B^\star", Sum((N - p) * Y(p), (p, 1, other_size - 1)) / N**3),
    Printed("eq:B*", r"B^\star", (N - 1) / N**2 * (kappa_squared - theta**2 + (N + 1) / 6)),
    Printed("eq:N*", r"N^\star", 3 * theta - 1),
    Printed(
        "after eq:N*",
        r"(N^\star, m^\star)",
        Tuple((2 + lam) / (1 - lam), (1 + lam) / (2 + lam) ** 2),
    ),
    Printed("before eq:stodif-1, 1", "the rates of one deme"),
    Printed("before eq:stodif-1, 2", "dP(n)/dt", master),
    Printed(
        "before eq:stodif-1, 3",
        r"\partial_t P",
        -s * Slope(u * (1 - u) * density, 1) + Slope(u * (1 - u) * density, 2) / N,
    ),
    Printed("eq:stodif-1", "du/dt", s * u * (1 - u) + sqrt(u * (1 - u) / N) * noise),
    Printed("eq:master", "dP(n)/dt", master),
    Printed("after eq:master, 1", "a second moment, as a sum over states"),
    Printed("after eq:master, 2", "the share of upward jumps in it"),
    Printed(
        "after eq:master, 3",
        "I_1",
        Mean(n[i] * up(j) + n[j] * up(i) + KroneckerDelta(i, j) * up(i)),
    ),
    Printed("after eq:master, 4", r"d\langle n_i n_j\rangle/dt", pair_moment),
    Printed("after eq:master, 5", "W^+_i - W^-_i", m / 2 * bend(i)),
    Printed("after eq:master, 6", "W^+_i + W^-_i", neutral_noise),
    Printed("after eq:master, 7", r"d\langle n_i n_j\rangle/dt", neutral_pair),
    Printed("eq:meanfield2", r"\partial_t u", mean_field),
    Printed(
        "eq:gu", "0", D * (1 + s * (1 - u)) * g * slope - speed_symbol * g + mu * s * u * (1 - u)
    ),
    Printed("after eq:gu, 1", "0", D * (1 + s) * slope**2 - speed_symbol * slope + mu * s),
    Printed("after eq:gu, 2", r"c_{\min}", least_speed),
    Printed("after eq:gu, 3", "c", mu * s * width + D * s * area),
    Printed("after eq:gu, 4", "g(u)", u * (1 - u) * (g_0 - (g_0 + g_1) * u)),
    Printed("eq:meanwidth", "B", 2 * sqrt(D * (1 + s) / (mu * s)) * kappa),
    Printed(
        "after eq:meanwidth, 1",
        r"\kappa(s)",
        Tuple(kappa, Rational(15, 16) + Rational(13, 192) / s),
    ),
    Printed("after eq:meanwidth, 2", "the reference step"),
    Printed("after eq:meanwidth, 3", r"\text{each term of } U", n[i] - step_value),
    Printed("in the text after eq:meanwidth", r"m^{-1}\,dZ^{\mathrm{step}}_0/dt", origin),
    Printed(
        "before eq:seq",
        r"N^{\star 2} B^\star \text{ of one deme}",
        Tuple(
            sum(n[x] * (1 - n[y]) for x in sites for y in sites),
            sum(n[x] * (1 - n[x]) + sum(unlike(x, y) for y in sites[x + 1 :]) for x in sites),
        ),
    ),
    Printed(
        "eq:seq",
        r"N^{\star 2} B^\star \text{ of one deme}",
        sum(unlike(x, x + gap) for gap in sites[1:] for x in range(GROUP - gap)),
    ),
    Printed("after eq:seq, 1", "Y_p", over_sites(unlike(i, i + p))),
    Printed("after eq:seq, 2", r"N^{\star 3} B^\star", Sum((N - p) * Y(p), (p, 1, N - 1))),
)
