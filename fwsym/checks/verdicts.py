"""A table of verdicts, and the numbers of a model that no simulation of it has met."""

import math
import textwrap
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass
from typing import Any

from ..support.inputs import InternalError, failing_as
from ..theory.result import Result
from ..theory.theory import Theory
from ..theory.validity import in_words
from ..typeset.text import literal_markdown, markdown_table
from .closure_errors import ClosureErrors
from .comparisons import FALSE_ALARMS, Verdict

HEADER = ("Verdict", "Check", "Kind", "Error", "Limit")
LEGEND = (
    "A symbolic check must leave no residual. For a numeric check, Error is the relative error "
    "found, and Limit the most that passes. For a statistical check, Error is the largest relative "
    "deviation from a simulation, and Limit the least error that it would catch nine times in ten."
)
MOST_NAMED = 8
CLOSURES = "The errors of the closures"
UNCHECKED = "Not met by a simulation at the model's own values"


@dataclass(frozen=True)
class Omission:
    """A result that no simulation tested at the model's values.

    Attributes
    ----------
    result : str
        The result's name.
    status : str
        "out of range" if a call would warn or refuse, and otherwise "unchecked".
    reason : str
        Why it was left out, and which other checks it met.

    Examples
    --------
    >>> import fwsym
    >>> verdicts = fwsym.check(fwsym.IslandModel(N=1, m=0.5, s=0))
    >>> {x.status for x in verdicts.unchecked} <= {"out of range", "unchecked"}
    True
    """

    result: str
    status: str
    reason: str


def why_out_of_range(result: Result) -> str | None:
    """Why a call at the model's values would warn or refuse. An internal error is raised."""
    if result.arguments is None:
        return None
    try:
        if not result.arguments:
            result.function.evaluate({}, None)
        with failing_as(f"the range of {result.name} could not be tested"):
            violations = result.function.violations_at()
    except InternalError:
        raise
    except ValueError as refusal:
        return f"it has no value here: {refusal}"
    return f"it {in_words(violations)}" if violations else None


def _omission(result: Result, others: Sequence[Verdict], too_weak: Sequence[Verdict]) -> Omission:
    if reason := why_out_of_range(result):
        return Omission(result.name, "out of range", reason)
    if too_weak:
        seen = f"no error below {too_weak[0].limit:.0%}" if too_weak[0].limit < 10 else "nothing"
        reason = f"a simulation agrees, but one that is affordable can show {seen}"
    elif others:
        reason = f"it meets only these checks: {'; and '.join(x.name for x in others)}"
    else:
        reason = "no check reaches it at these values"
    return Omission(result.name, "unchecked", reason)


def omissions(
    theory: Theory, subject: str, verdicts: Sequence[Verdict], too_weak: Sequence[Verdict]
) -> Iterator[Omission]:
    """`too_weak` holds simulations that contradict nothing, but could hardly have done so."""
    for result in theory.values():
        if result.arguments is not None:
            own = [x for x in verdicts if result.name in x.results and x.subject == subject]
            if not any(x.kind == "statistical" for x in own):
                with suppress(InternalError):  # that is a failed check
                    yield _omission(result, own, [x for x in too_weak if result.name in x.results])


def cells(verdict: Verdict) -> tuple[str, ...]:
    style = {"symbolic": "", "numeric": ".1e", "statistical": ".2%"}[verdict.kind]
    numbers = (format(x, style) if style else "" for x in (verdict.error, verdict.limit))
    return verdict.status, verdict.name, verdict.kind, *numbers


def reason_for(verdict: Verdict) -> str:
    """Why a check did not pass. It is empty for one that did."""
    *_, error, limit = cells(verdict)
    if verdict.status == "passed":
        return ""
    if verdict.kind == "symbolic" or (math.isnan(verdict.error) and verdict.note):
        return verdict.note
    if math.isnan(verdict.error):
        cause = "the result has no value, though the independent calculation has one"
    elif verdict.status == "inconclusive":
        seen = f"an error below {limit}" if math.isfinite(verdict.limit) else "any error"
        cause = f"the simulation agrees, but could not have shown {seen}; try a larger budget"
    elif verdict.kind == "numeric":
        cause = f"the error is {error}, where at most {limit} passes"
    else:
        cause = f"the simulation differs by up to {error}, which is more than chance explains"
    return f"{cause} ({verdict.note})" if verdict.note else cause


def _listed(names: Sequence[str], separator: str) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return separator.join(names[:MOST_NAMED]) + more


def _share(limit: float) -> str:
    return f"{limit:.1%}" if limit >= 1e-3 else f"{limit:.0e}"


class Verdicts:
    """The outcome of :func:`fwsym.check`. Iterate over it for the verdict of each check.

    Attributes
    ----------
    unchecked : tuple of Omission
        The model's results that met no simulation at its values. They do not affect `passed`.
    closures : ClosureErrors or None
        For a start that is the same at every site, how far the closures lie from the truth, as
        :func:`fwsym.compare_closures` gives it. That does not affect `passed` either.

    Examples
    --------
    >>> import fwsym
    >>> verdicts = fwsym.check(fwsym.IslandModel(N=1, m=0.5, s=0))
    >>> verdicts.passed, verdicts.failed
    (True, ())
    """

    def __init__(
        self,
        verdicts: Iterable[Verdict],
        unchecked: Iterable[Omission] = (),
        subject: str = "",
        main: Iterable[str] = (),
        closures: ClosureErrors | None = None,
    ) -> None:
        # `subject` is the model that was checked, and `main` names its main results.
        self._verdicts, self.unchecked = tuple(verdicts), tuple(unchecked)
        self._subject, self._main, self.closures = subject, tuple(main), closures

    def __iter__(self) -> Iterator[Verdict]:
        return iter(self._verdicts)

    def __len__(self) -> int:
        return len(self._verdicts)

    def __bool__(self) -> bool:
        return self.passed

    @property
    def passed(self) -> bool:
        """Whether every check passed. An inconclusive one did not."""
        return bool(self._verdicts) and all(verdict.status == "passed" for verdict in self)

    @property
    def failed(self) -> tuple[Verdict, ...]:
        """The verdicts of the checks that failed."""
        return tuple(verdict for verdict in self if verdict.status == "failed")

    def as_dict(self) -> dict[str, Any]:
        """Give everything as plain data, as ``fwsym check --json`` prints it.

        Returns
        -------
        dict
            It has ``passed``, ``overview``, ``false_alarm_rate``, ``checks``, ``unchecked`` and
            ``closures``.

        Examples
        --------
        >>> import fwsym
        >>> verdicts = fwsym.check(fwsym.IslandModel(N=1, m=0.5, s=0))
        >>> verdicts.as_dict()["checks"][0]["status"]
        'passed'
        """
        rows = [
            {
                key: None if isinstance(x, float) and not math.isfinite(x) else x
                for key, x in asdict(row).items()
            }
            for row in self
        ]
        return {
            "passed": self.passed,
            "overview": self.overview(),
            "false_alarm_rate": FALSE_ALARMS,
            "checks": rows,
            "unchecked": [asdict(x) for x in self.unchecked],
            "closures": self.closures and self.closures.as_dict(),
        }

    def counts(self) -> str:
        counts = Counter(verdict.status for verdict in self)
        return ", ".join(f"{counts[x]} {x}" for x in ("passed", "failed", "inconclusive"))

    def summary(self) -> str:
        summary = self.counts()
        left = Counter(omission.status for omission in self.unchecked)
        if not left:
            return summary
        listed = ", ".join(f"{left[x]} {x}" for x in ("out of range", "unchecked"))
        return f"{summary}; of the results, {listed}"

    def _least_errors(self, kind: str) -> dict[str, float]:
        """For each main result, the least limit among such checks of the model that it passed."""
        own = [x for x in self if (x.subject, x.kind, x.status) == (self._subject, kind, "passed")]
        limits = {
            name: [x.limit for x in own if name in (y.rpartition(".")[2] for y in x.results)]
            for name in self._main
        }
        return {name: min(found) for name, found in limits.items() if found}

    def overview(self) -> list[str]:
        """Say what passed, what was not tested, and the least errors that could have been seen.

        Returns
        -------
        list of str
            A sentence for each of these.

        Examples
        --------
        >>> import fwsym
        >>> verdicts = fwsym.check(fwsym.IslandModel(N=1, m=0.5, s=0))
        >>> verdicts.overview()[0]
        'Passed: ... checks, ... of them by simulation.'
        """
        named = {x: [y.name for y in self if y.status == x] for x in ("failed", "inconclusive")}
        return self._overview(
            [f"{x.capitalize()}: {_listed(y, '; ')}." for x, y in named.items() if y]
        )

    def _overview(self, not_passed: list[str]) -> list[str]:
        simulated = sum(x.kind == "statistical" and x.status == "passed" for x in self)
        passed = sum(x.status == "passed" for x in self)
        lines = [f"Passed: {passed} of {len(self)} checks, {simulated} of them by simulation."]
        lines += not_passed
        for status, words in (
            ("unchecked", "though in range"),
            ("out of range", "as out of range"),
        ):
            if names := [x.result for x in self.unchecked if x.status == status]:
                names.sort(key=lambda x: x.rpartition(".")[2] not in self._main)
                lines.append(f"Not tested by simulation, {words}: {_listed(names, ', ')}.")
        sampled, computed = (self._least_errors(x) for x in ("statistical", "numeric"))
        computed = {x: limit for x, limit in computed.items() if limit < sampled.get(x, math.inf)}
        for limits, way in ((sampled, "a simulation"), (computed, "an independent calculation")):
            if shown := [f"{name} {_share(limit)}" for name, limit in limits.items()]:
                lines.append(f"The least error that {way} could have seen: {', '.join(shown)}.")
        return lines

    def omissions(self) -> list[str]:
        """A sentence for each reason."""
        names: dict[tuple[str, str], list[str]] = {}
        for x in self.unchecked:
            names.setdefault((x.status, x.reason), []).append(x.result)
        return [
            f"{status.capitalize()}: {', '.join(x)}: {why}."
            for (status, why), x in sorted(names.items())
        ]

    def groups(self) -> list[tuple[str, list[Verdict]]]:
        subjects = dict.fromkeys(verdict.subject for verdict in self)
        return [(subject, [x for x in self if x.subject == subject]) for subject in subjects]

    def not_passed(self) -> list[str]:
        """A sentence with the reason for each check that failed or was inconclusive."""
        return [
            f"{x.status.capitalize()}: {x.name}, for {x.subject}: {reason_for(x)}."
            for x in sorted(self, key=lambda x: x.status)
            if x.status != "passed"
        ]

    def __repr__(self) -> str:
        width, lines = max((len(verdict.name) for verdict in self), default=0), []
        for subject, rows in self.groups():
            lines += ["", subject]
            for status, name, kind, error, limit in (HEADER, *map(cells, rows)):
                lines.append(
                    f"  {status:12} {name:{width}} {kind:11} {error:>8} {limit:>8}".rstrip()
                )
        if self.unchecked:
            lines += ["", UNCHECKED, *(f"  {words}" for words in self.omissions())]
        if self.closures:
            lines += ["", CLOSURES, repr(self.closures)]
        legend = textwrap.fill(LEGEND, 100)
        return "\n".join(
            [*self._overview(self.not_passed()), "", legend, *lines, "", self.summary()]
        )

    def _repr_markdown_(self) -> str:
        overview = map(literal_markdown, self._overview(self.not_passed()))
        verdict = "failed" if self.failed else "passed" if self else "inconclusive"
        blocks = [f"**Verdict: {verdict}.**", *overview, LEGEND]
        for subject, rows in self.groups():
            lines = [list(map(literal_markdown, cells(x))) for x in rows]
            marked = [[x if x == "passed" else f"**{x}**", *rest] for x, *rest in lines]
            blocks += [f"**{literal_markdown(subject)}**", markdown_table(HEADER, marked)]
        if self.unchecked:
            listed = (f"- {literal_markdown(words)}" for words in self.omissions())
            blocks += [f"**{UNCHECKED}**", "\n".join(listed)]
        if self.closures:
            blocks += [f"**{CLOSURES}**", self.closures._repr_markdown_()]
        return "\n\n".join(blocks)
