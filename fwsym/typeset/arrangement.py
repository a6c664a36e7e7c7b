"""The signs and the order in which a physicist would write factors and terms."""

from functools import lru_cache
from typing import Any

import sympy
from sympy import Expr, Mul, Rational, S

from ..derivations import nodes
from ..derivations.symbols import N, i, j, jump, k, lam, p, q, s, t, u, y, z

Power = tuple[Expr, Expr]

# Sums are written so that they are positive at typical values: 1 − λ, N − 1, z − 1.
TYPICAL = {"N": 20, "z": 2, "p": 3, "n": 3, "k": 2, "t": 10**8, "y": -1, "L": 10}
SMALL = Rational(1, 3)
EARLY = ("mu", "D", "N", "m", "lam", "s")
LATE = ("z", "u", "du", "ddu", "omega", "t")
LARGE = (N, z, p, q, i, j, k, jump, y)
COMPOUND = (sympy.Function, nodes.Notation, sympy.Sum, sympy.Integral)


def _name(symbol: Any) -> str:
    return str(symbol.base.label if symbol.is_Indexed else getattr(symbol, "name", ""))


@lru_cache(maxsize=4096)
def _looks_negative(total: Expr) -> bool:
    """Whether a sum reads better with its sign changed."""
    signs = [term.could_extract_minus_sign() for term in total.args]
    if all(signs) or not any(signs) or total.has(*COMPOUND):
        return all(signs)
    count = 3 if total.has(N) else SMALL
    value = total.xreplace(
        {x: count if _name(x) == "n" else SMALL for x in total.atoms(sympy.Indexed)}
    )
    value = value.xreplace({x: TYPICAL.get(_name(x), SMALL) for x in value.free_symbols})
    return bool(S(value).is_negative)


def signed_factors(term: Expr) -> tuple[Expr, list[Power]]:
    """A product as its number and its powers in order, with no factor that looks negative."""
    number, powers, waiting = S.One, dict[Expr, Expr](), list(Mul.make_args(term))
    while waiting:
        factor = waiting.pop()
        base, power = factor.args if factor.is_Pow else (factor, S.One)
        if factor.is_Rational:
            number *= factor
        elif factor.is_Float and factor < 0:
            number, waiting = -number, [*waiting, -factor]
        elif factor.is_Mul:
            waiting += factor.args
        elif base.is_Add and power.is_Integer and _looks_negative(base):
            number, powers[-base] = number * (-1) ** abs(power), powers.get(-base, 0) + power
        elif isinstance(factor, nodes.Mean | nodes.Slope) and signed_factors(base.args[0])[0] < 0:
            number, powers[base.func(-base.args[0], *base.args[1:])] = -number, power
        else:
            powers[base] = powers.get(base, 0) + power
    return number, sorted((x for x in powers.items() if x[1] != 0), key=lambda x: _rank(x[0]))


@lru_cache(maxsize=4096)
def _rank(base: Expr) -> tuple[int, int, str]:
    """Constants, parameters, sums of them, variables, and last whatever is long."""
    name, size = _name(base), sympy.count_ops(base)
    if isinstance(base, sympy.KroneckerDelta | nodes.Weight):
        return 1, 0, str(base)
    if name in ("du", "ddu"):
        return 7, 0, name
    if base.has(*COMPOUND):
        return 6, size, str(base)
    if base.is_number:
        return 0, 0, str(base)
    if base.is_Add:
        return 5 if base.has(sympy.Indexed, z, u, t) else 3, size, str(base)
    if base.is_Symbol and name not in LATE:
        return 2, EARLY.index(name) if name in EARLY else len(EARLY), name
    return 4, LATE.index(name) if name in LATE else 0, str(base)


def ordered_terms(total: Expr) -> list[Expr]:
    """Series by falling powers of t, 1 + s but N − 1, deltas last, and a plus sign first."""
    all_small = not total.has(*LARGE)

    def order(term: Expr) -> tuple[Any, ...]:
        powers = {x: power for x, power in term.as_powers_dict().items() if power.is_number}
        leads = term.is_Number and (all_small or (term > 0 and total.has(sympy.Abs, t)))
        return (
            term.has(sympy.KroneckerDelta),
            -powers.get(t, 0),
            not leads,
            sum(abs(powers.get(x, 0)) for x in (s, lam) if all_small),
            term.has(nodes.InverseLaplace, sympy.Integral, nodes.Fourier),
        )

    terms = sorted(total.as_ordered_terms(), key=order)
    positive = [x for x in terms if signed_factors(x)[0] > 0 and not x.has(sympy.KroneckerDelta)]
    return positive[:1] + [term for term in terms if term not in positive[:1]]
