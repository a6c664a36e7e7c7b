"""The three kinds of comparison, and how each becomes a verdict."""

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import sympy
from scipy import stats

from ..derivations.core.algebra import cancelled

FALSE_ALARMS = 1e-3  # the chance that a correct suite fails anywhere
POWER = 0.9
MUST_DETECT = 0.05
UNSEEN = 3.0  # events that a whole ensemble may well have missed


@dataclass(frozen=True)
class Verdict:
    """The outcome of one check.

    Attributes
    ----------
    name : str
        What was compared.
    kind : str
        "symbolic", "numeric" or "statistical".
    status : str
        "passed", "failed" or "inconclusive".
    error : float
        The error that was found, which is relative unless `note` says otherwise.
    limit : float
        The largest error that passes. For a statistical check it is instead the least error that
        would be caught nine times in ten.
    results : tuple of str
        The names of the results that the check covers.
    subject : str
        The model that was tested.
    note : str
        Any remark, such as the number of replicas.

    Examples
    --------
    >>> import fwsym
    >>> verdicts = fwsym.check(fwsym.IslandModel(N=1, m=0.5, s=0))
    >>> sorted({verdict.kind for verdict in verdicts})
    ['numeric', 'statistical', 'symbolic']
    """

    name: str
    kind: str
    status: str
    error: float
    limit: float
    results: tuple[str, ...]
    subject: str
    note: str = ""


@dataclass
class Comparison:
    """`covers` names, separated by spaces, the results that would fail this if they were wrong."""

    name: str
    covers: str
    subject: str = field(default="", kw_only=True)
    topic: str = field(default="", kw_only=True)
    note: str = field(default="", kw_only=True)

    def verdict(self, tests: int) -> Verdict:
        """`tests` is the number of random comparisons that share the false-alarm rate."""
        raise NotImplementedError

    def _verdict(
        self, kind: str, status: str, error: float, limit: float, note: str = ""
    ) -> Verdict:
        prefix = f"{self.topic}." if self.topic else ""
        results = tuple(x if "." in x else prefix + x for x in self.covers.split())
        remark = "; ".join(filter(None, (note, self.note)))
        return Verdict(
            self.name, kind, status, float(error), float(limit), results, self.subject, remark
        )


def value_or_nan(function: Callable[..., Any], *given: Any, **named: Any) -> Any:
    """A formula that has no value, though its reference has one, must fail."""
    with suppress(ValueError):
        return function(*given, **named)
    return np.nan


def _status(holds: Any) -> str:
    return "passed" if holds else "failed"


def _vanishes(residual: sympy.Expr) -> bool:
    """One number usually shows that it does not, long before simplifying would give up."""
    if cancelled(residual) == 0:
        return True
    symbols = sorted(residual.free_symbols, key=str)
    point = {
        x: sympy.Rational(1, number) for number, x in enumerate(symbols, 3) if not x.is_integer
    }
    probe = residual.xreplace(point).evalf(30)
    is_clearly_not = probe.is_number and probe.is_finite and bool(abs(probe) > 1e-15)
    return not is_clearly_not and sympy.simplify(residual) == 0


@dataclass
class Symbolic(Comparison):
    """Expressions that must simplify to 0."""

    residuals: Sequence[sympy.Expr]

    def verdict(self, tests: int) -> Verdict:
        left = [x for x in self.residuals if not _vanishes(x)]
        note = f"{len(left)} of {len(self.residuals)} residuals remain" if left else ""
        return self._verdict("symbolic", _status(self.residuals and not left), len(left), 0, note)


@dataclass
class Numeric(Comparison):
    """Numbers that must agree, each relative to its reference or to `scale`."""

    value: Any
    reference: Any
    tolerance: float = 1e-9
    scale: float = 0.0

    def verdict(self, tests: int) -> Verdict:
        value, reference = np.asarray(self.value, float), np.asarray(self.reference, float)
        size = np.maximum(np.abs(reference), max(self.scale, 1e-300))
        error = np.max(np.abs(value - reference) / size)
        return self._verdict("numeric", _status(error <= self.tolerance), error, self.tolerance)


@dataclass
class Convergence(Comparison):
    """Errors before and after the small parameter shrinks by `factor`."""

    errors: Any
    factor: float
    order: float

    def verdict(self, tests: int) -> Verdict:
        before, after = np.abs(np.asarray(self.errors, float))
        if before == after == 0:
            return self._verdict("numeric", "passed", 0, 0.1, "exact at these parameters")
        with np.errstate(divide="ignore"):
            found = np.log(before / after) / np.log(self.factor)
        note = f"shortfall in the order: {found:.2f} found, {self.order:g} claimed"
        return self._verdict(
            "numeric", _status(found >= self.order - 0.1), max(self.order - found, 0), 0.1, note
        )


@dataclass
class Statistical(Comparison):
    """Means over independent replicas against their expected values.

    `allowance` is a relative bias that is known beforehand, such as an expansion's next term.
    It must not come from the formula under test. An `optional` sample that turns out
    inconclusive is listed as unchecked.
    """

    measured: Any
    stderr: Any
    expected: Any
    replicas: int
    allowance: Any = 0.0
    scale: Any = None
    must_detect: Any = MUST_DETECT
    optional: bool = False
    unseen: float = UNSEEN  # 0 for a quantity that is no count of events

    def asymptotic(self, error: Any, is_too_coarse: bool = False) -> "Statistical":
        """The same for a formula that declares this error. Only the noise must be small then."""
        must_detect = 0 if is_too_coarse else MUST_DETECT + 2 * error
        return replace(self, allowance=error, must_detect=must_detect, optional=True)

    def shortfall(self, tests: int) -> float:
        """The factor by which the noise must fall to make this conclusive."""
        room = np.maximum(self.must_detect - 2 * self.allowance, 1e-3)
        return min(float(np.max((self.detectable(tests)[2] - 2 * self.allowance) / room)), 1e9)

    def detectable(self, tests: int) -> tuple[Any, Any, Any]:
        """The relative error found, the largest one that passes, and the least that is caught."""
        measured, stderr, expected = (
            np.asarray(x, float) for x in (self.measured, self.stderr, self.expected)
        )
        size = np.maximum(
            np.abs(expected if self.scale is None else np.asarray(self.scale)), 1e-300
        )
        critical = stats.t.isf(FALSE_ALARMS / (2 * tests), self.replicas - 1)
        # An event that is too rare to have been seen yet leaves no spread.
        stderr = np.maximum(stderr, self.unseen * size / self.replicas)
        accepted = critical * stderr / size + self.allowance
        # The bias that is allowed for may hide as much of an error again.
        caught = accepted + self.allowance + stats.norm.ppf(POWER) * stderr / size
        # A mean that rests on a handful of events says little against a larger one.
        is_rare = (measured == 0) & (np.abs(expected) < 10 / self.replicas)
        is_rare |= (measured != 0) & (np.asarray(self.stderr) > np.abs(measured) / 5)
        blind = is_rare & (np.abs(measured) < np.abs(expected)) & (self.scale is None)
        return (
            np.abs(measured - expected) / size,
            np.where(blind, np.inf, accepted),
            np.where(blind, np.inf, caught),
        )

    def verdict(self, tests: int) -> Verdict:
        error, accepted, caught = self.detectable(tests)
        status = _status(np.all(error <= accepted + 1e-12))
        if status == "passed" and np.any(caught > self.must_detect):
            status = "inconclusive"
        return self._verdict(
            "statistical", status, np.max(error), np.max(caught), f"{self.replicas:,} replicas"
        )


@dataclass
class Impossible(Comparison):
    """A simulation that could not be set up; the `note` says why. It must not pass for done."""

    def verdict(self, tests: int) -> Verdict:
        return self._verdict("statistical", "inconclusive", np.nan, np.inf)


@dataclass
class Broken(Comparison):
    """A check that ended in an error, or a result that is missing by one; the `note` has that."""

    def verdict(self, tests: int) -> Verdict:
        return self._verdict("numeric", "failed", np.nan, 0)


def judge(comparisons: Sequence[Comparison]) -> list[Verdict]:
    """Verdicts under one false-alarm rate for all, by Bonferroni's bound."""
    tests = sum(
        np.size(np.subtract(x.measured, x.expected))
        for x in comparisons
        if isinstance(x, Statistical)
    )
    return [comparison.verdict(max(tests, 1)) for comparison in comparisons]
