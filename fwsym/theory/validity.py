"""The conditions on a result's values: whether a call meets them, and what to say if not."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np
import sympy
from sympy import Expr, Symbol

from ..derivations.core.derivation import SmallParameter
from ..derivations.core.symbols import A
from ..derivations.front.front import Front
from ..derivations.pair_correlations.neutral_point import departure
from ..derivations.process.rates import Rates
from ..numeric.formula import cached_formula, in_floats
from ..numeric.values import SPECTRUM
from ..support.inputs import Array
from ..typeset import text

ROUNDING = 1e-12

Values = Mapping[Any, Any]
_is_watched = ContextVar("is_watched", default=True)


class RangeWarning(UserWarning):
    """A result was evaluated outside the range in which it holds.

    The call still returns the formula's value. The message names the condition that is not met,
    and what to use instead.

    Examples
    --------
    >>> import warnings
    >>> import fwsym
    >>> speed = fwsym.derive(fwsym.IslandModel(N=20, m=0.05))["speed_weak"]
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("ignore", fwsym.RangeWarning)
    ...     speed(s=1)
    0.5
    """


@dataclass(frozen=True)
class Violation:
    """A condition that is not met. The `reason` is a sentence that lacks only its subject."""

    reason: str
    advice: str = ""

    def __str__(self) -> str:
        return f"{self.reason}. {self.advice}" if self.advice else self.reason


def in_words(violations: Sequence[Violation]) -> str:
    """What is said of a result, after its name."""
    return ". It also ".join(map(str, violations))


@contextmanager
def beyond_ranges() -> Iterator[None]:
    """For code that means to follow a formula out of its range, as a figure or a check does."""
    token = _is_watched.set(False)
    try:
        yield
    finally:
        _is_watched.reset(token)


def is_watched() -> bool:
    return _is_watched.get()


def value_if_known(expression: Expr, values: Values) -> Array | None:
    """An expression's value, or None if `values` lack one of its symbols."""
    if any(x not in values and (x != A or SPECTRUM not in values) for x in expression.free_symbols):
        return None
    with np.errstate(all="ignore"):
        return np.asarray(cached_formula(expression)(values))


def is_met(condition: Any, values: Values) -> bool:
    """At any of the values. It is not, if they lack one of its symbols."""
    return bool(np.any(value_if_known(sympy.Piecewise((1, condition), (0, True)), values)))


def refuse_where(refusals: Sequence[tuple[Any, str]], values: Values) -> None:
    for condition, reason in refusals:
        if is_met(condition, values):
            raise ValueError(reason)


def _carefully(expression: Expr, values: Values, size: Array) -> Array:
    """With a limit or more digits where floats fail. What stays unknown counts as too large."""
    if np.isnan(size).any():
        arrays = {x: np.asarray(values[x]) for x in expression.free_symbols - {A}}
        extra = {SPECTRUM: values[SPECTRUM]} if SPECTRUM in values else {}
        with suppress(ValueError):
            return in_floats(cached_formula(expression), arrays, extra)
    return np.where(np.isnan(size), np.inf, np.real(size))


def sizes(smalls: Sequence[SmallParameter], values: Values) -> list[tuple[SmallParameter, Array]]:
    """The small parameters that `values` fix."""
    found = ((x, value_if_known(x.expr, values)) for x in smalls)
    return [(x, _carefully(x.expr, values, size)) for x, size in found if size is not None]


def largest_error(found: Sequence[tuple[SmallParameter, Array]]) -> Array:
    """The relative error that the small parameters allow; infinite beyond their limits."""
    total = np.zeros(())
    for small, size in found:
        factor, power = small.error or (0, 1)
        total = total + np.where(size <= small.limit * (1 + ROUNDING), factor * size**power, np.inf)
    return total


def beyond_limits(found: Sequence[tuple[SmallParameter, Array]]) -> Violation | None:
    """What to say of the first small parameter that passes its limit, if one does."""
    peaks = [(small, float(size.max(initial=0))) for small, size in found]
    beyond = [(small, peak) for small, peak in peaks if peak > small.limit * (1 + ROUNDING)]
    if not beyond:
        return None
    small, peak = beyond[0]
    symbol, symptom = text.plain(small.symbol), small.symptom.format(inverse=1 / peak)
    return Violation(
        f"needs {symbol} ≪ 1 (at most {small.limit:g}), but {symbol} reaches {peak:.3g}"
        f"{': ' + symptom if symptom else ''}",
        f"{symbol} is {text.plain(small.meaning)}. Use {small.instead} instead",
    )


def first_caution(cautions: Sequence[tuple[Expr, str]], values: Values) -> Violation | None:
    for expression, words in cautions:
        found = value_if_known(expression, values)
        if found is not None and not np.isnan(found).all():
            return Violation(words.format(found[~np.isnan(found)].flat[0]))
    return None


def recounted(front: Front, derived_at: Values, values: Values) -> Violation | None:
    """What to say if a call changes the size of the demes in which the start was counted."""
    then, now = (value_if_known(front.rates.capacity, x) for x in (derived_at, values))
    if then is None or now is None or np.all(then == now):
        return None
    return Violation(
        f"keeps the shares of a start that was counted in demes of {then:g}, and not its counts",
        "Use a model with the size that you want instead",
    )


def away_from(point: Mapping[Symbol, Expr], rates: Rates, values: Values) -> Violation | None:
    """What to say of a neutral result at values with selection."""
    for symbol, value in point.items():
        there = value_if_known(value, values)
        if symbol not in values or there is None:
            continue
        here, there = np.broadcast_arrays(values[symbol], there)
        differs = ~np.isclose(here, there, rtol=ROUNDING, atol=0)
        if differs.any() and symbol in rates.parameters:
            # Another parameter may switch selection off, as h = 0 does in s·h.
            strength = value_if_known(departure(rates, tuple(point.items())), values)
            if strength is not None and not np.any(strength):
                return None
        if differs.any():
            return Violation(
                f"is the neutral result: it holds at {symbol} = {value}, but {symbol} is "
                f"{here[differs].flat[0]:.12g}",
                "Use a simulation (fwsym.run) instead",
            )
    return None
