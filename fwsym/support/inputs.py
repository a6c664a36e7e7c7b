"""The valid range of each parameter, and the messages for input outside it."""

import difflib
import dis
import numbers
import operator
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .memory import refuse_if_too_large

Array = NDArray[Any]


class UnknownName(KeyError, ValueError):
    """A name that is not among the known ones."""

    def __str__(self) -> str:
        return str(self.args[0])


def unknown_name(what: str, name: object, known: Iterable[str]) -> UnknownName:
    """The error for a misspelt name: it offers the nearest, or all if they are few."""
    known = list(known)
    lowered = {item.lower(): item for item in reversed(known)}
    alike = 0.5 if len(str(name)) <= 3 else 0.6  # in a short name, one wrong letter is much
    near = [lowered[x] for x in difflib.get_close_matches(str(name).lower(), lowered, 3, alike)]
    hint = f"did you mean {' or '.join(map(repr, near))}?" if near else "see the list"
    if len(known) <= 12 or not near:
        listed = f"choose from {', '.join(known[:60]) or 'none'}"
        hint = f"did you mean {near[0]!r}? Otherwise {listed}" if near else listed
    return UnknownName(f"unknown {what} {name!r}; {hint}")


def length_of(value: object) -> float:
    """How many entries a list has, without making it. Anything else counts as one."""
    if isinstance(value, range):
        return float(min(max((value.stop - value.start) // value.step, 0), 10**300))
    return operator.length_hint(value, 1)


@dataclass(frozen=True)
class Range:
    """A set of valid numbers, in words and as a test."""

    words: str
    contains: Callable[[Array], Any]
    complex_allowed: bool = False

    def array(self, name: str, value: object) -> Array:
        """`value` as an array of numbers in this range."""
        if isinstance(value, range):
            refuse_if_too_large(64 * length_of(value), f"{name}, as {value!r},", "give fewer")
        try:
            raw = np.asarray(value)
            if raw.dtype.kind in "USb" or value is None:
                raise TypeError
            is_complex = self.complex_allowed and (
                np.iscomplexobj(raw) or type(value).__name__ == "mpc"
            )
            if np.iscomplexobj(raw) and not is_complex:
                raise TypeError
            values = raw.astype(complex if is_complex else float)
        except (TypeError, ValueError, OverflowError):
            raise ValueError(f"{name} must be {self.words}, not {value!r}") from None
        with np.errstate(invalid="ignore"):
            valid = np.isfinite(values) & self.contains(values)
        if not np.all(valid):
            raise ValueError(f"{name} must be {self.words}, not {values[~valid].flat[0]:.15g}")
        return values

    def row(self, name: str, value: object) -> Array:
        """`value` as one flat list. A table is refused, since flattening it would be a guess."""
        values = np.atleast_1d(self.array(f"each of {name}", value))
        if values.ndim > 1:
            raise ValueError(f"{name} must be one flat list, not a table of shape {values.shape}")
        return values

    def number(self, name: str, value: object) -> float:
        values = self.array(name, value)
        if values.ndim:
            raise ValueError(f"{name} must be a single number, not {value!r}")
        return float(values)

    def whole(self, name: str, value: object) -> int:
        number = self.number(name, value)
        return int(value) if isinstance(value, numbers.Integral) else int(number)


def whole_from(lowest: int, highest: float = np.inf) -> Range:
    limits = f"from {lowest} to {highest:,.0f}" if highest < np.inf else f"of at least {lowest}"
    return Range(
        f"a whole number {limits}", lambda x: (x % 1 == 0) & (x >= lowest) & (x <= highest)
    )


ANY = Range("a finite number", lambda x: True)
POSITIVE = Range("a finite number above 0", lambda x: x > 0)
NOT_NEGATIVE = Range("a finite number of at least 0", lambda x: x >= 0)
DEME_SIZE = whole_from(1, 1e15)

RANGES = {
    "N": Range("a finite number of at least 1", lambda x: x >= 1),  # N* need not be whole
    "m": Range("in the range 0 < m ≤ 1", lambda x: (x > 0) & (x <= 1)),
    "s": Range("a finite number above −1", lambda x: x > -1),
    "lam": Range("in the range 0 ≤ lam < 1", lambda x: (x >= 0) & (x < 1)),
    "t": NOT_NEGATIVE,
    **dict.fromkeys("pq", Range("a whole number", lambda x: x % 1 == 0)),
    "k": whole_from(1),
    "u0": Range("in the range 0 ≤ u0 ≤ 1", lambda x: (x >= 0) & (x <= 1)),
    "u": NOT_NEGATIVE,
    **dict.fromkeys(("a", "tip_decay", "wave_number", "wave_number_j"), ANY),
    "omega": Range(
        "positive, or complex and off the negative axis",
        lambda x: (x.real > 0) | (x.imag != 0),
        complex_allowed=True,
    ),
    **dict.fromkeys(("D", "mu", "b", "dx", "dt", "dispersal_length"), POSITIVE),
}


# SymPy's complaints when Python's own functions are given a formula.
CURES = {
    "convert expression to float": "in a formula use sympy.exp and the like, not math's",
    "has no callable": "in a formula use sympy.exp and the like, not NumPy's",
    "truth value of Relational": (
        "in a formula use sympy.Max, sympy.Min or sympy.Piecewise, not max, min or if"
    ),
}


def with_cure(error: BaseException) -> str:
    """An error in a user's own code, in words."""
    words = str(error) if isinstance(error, ValueError) else f"{type(error).__name__}: {error}"
    return "; ".join([words, *(cure for sign, cure in CURES.items() if sign in words)])


class InternalError(ValueError):
    """The code or a library broke down. That says nothing about the model, and fails a check."""


@contextmanager
def failing_as(words: str) -> Iterator[None]:
    """Whatever a library raises on rates that it cannot handle becomes one plain error."""
    try:
        yield
    except (Warning, MemoryError):
        raise
    except Exception as error:
        last = error.__traceback__
        while last and last.tb_next:
            last = last.tb_next
        assert last
        is_ours = last.tb_frame.f_globals.get("__name__", "").startswith("fwsym.")
        # NumPy's errors of shape are raised in our frames too, but not by a `raise` of ours.
        is_meant = dis.opname[last.tb_frame.f_code.co_code[last.tb_lasti]] == "RAISE_VARARGS"
        if isinstance(error, ValueError) and is_ours and is_meant:
            raise
        raise InternalError(f"{words} ({type(error).__name__}: {error})") from error
