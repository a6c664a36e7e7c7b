"""A table of verdicts, and the numbers of a model that no simulation of it has met."""

import math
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
from .comparisons import FALSE_ALARMS, Verdict

HEADER = ("Check", "Kind", "Error", "Limit", "Verdict")
MOST_NAMED = 8
UNCHECKED = "Not met by a simulation at the model's own values"


@dataclass(frozen=True)
class Omission:
    """`status` is "out of range" or "unchecked"."""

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
    return verdict.name, verdict.kind, *numbers, verdict.status


def _listed(names: Sequence[str], separator: str) -> str:
    more = f" and {len(names) - MOST_NAMED} more" if len(names) > MOST_NAMED else ""
    return separator.join(names[:MOST_NAMED]) + more


def _share(limit: float) -> str:
    return f"{limit:.1%}" if limit >= 1e-3 else f"{limit:.0e}"


class Verdicts:
    """The outcome of `check`. Iterate over it for the single verdicts.

    `unchecked` lists the model's numbers that met no simulation at its values.
    """

    def __init__(
        self,
        verdicts: Iterable[Verdict],
        unchecked: Iterable[Omission] = (),
        subject: str = "",
        main: Iterable[str] = (),
    ) -> None:
        """`subject` is the model that was checked, and `main` names its main results."""
        self._verdicts, self.unchecked = tuple(verdicts), tuple(unchecked)
        self._subject, self._main = subject, tuple(main)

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
        return tuple(verdict for verdict in self if verdict.status == "failed")

    def as_dict(self) -> dict[str, Any]:
        """Everything, as `fwsym check --json` prints it."""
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
        """What passed, what was not tested, and the least errors that could have been seen."""
        simulated = sum(x.kind == "statistical" and x.status == "passed" for x in self)
        passed = sum(x.status == "passed" for x in self)
        lines = [f"Passed: {passed} of {len(self)} checks, {simulated} of them by simulation."]
        for status in ("failed", "inconclusive"):
            if names := [x.name for x in self if x.status == status]:
                lines.append(f"{status.capitalize()}: {_listed(names, '; ')}.")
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

    def __repr__(self) -> str:
        width, lines = max((len(verdict.name) for verdict in self), default=0), []
        for subject, rows in self.groups():
            lines += ["", subject]
            for verdict in rows:
                name, kind, error, limit, status = cells(verdict)
                note = f"  ({verdict.note})" if status != "passed" and verdict.note else ""
                lines.append(f"  {name:{width}} {kind:11} {error:>8} {limit:>8}  {status}{note}")
        legend = (
            "Columns: the error found, then its limit (statistical: the least error detectable)."
        )
        if self.unchecked:
            lines += ["", UNCHECKED, *(f"  {words}" for words in self.omissions())]
        return "\n".join([*self.overview(), "", legend, *lines, "", self.summary()])

    def _repr_markdown_(self) -> str:
        blocks = list(map(literal_markdown, self.overview()))
        for subject, rows in self.groups():
            table = markdown_table(HEADER, [list(map(literal_markdown, cells(x))) for x in rows])
            blocks += [f"**{literal_markdown(subject)}**", table]
        if self.unchecked:
            listed = (f"- {literal_markdown(words)}" for words in self.omissions())
            blocks += [f"**{UNCHECKED}**", "\n".join(listed)]
        return "\n\n".join([*blocks, self.summary()])
