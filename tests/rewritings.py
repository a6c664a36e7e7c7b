"""Random processes of one to three species, and other ways to write the same process."""

import warnings
from dataclasses import dataclass, replace

import numpy as np
import sympy

import fwsym
from fwsym import Event, Mixed, Step
from fwsym.symbols import i

A, B, C, LABEL, ABSENT = fwsym.species("A B C Z Q")
SIZE = 10**7


@dataclass(frozen=True)
class Writing:
    """A process with its counts behind and ahead of a front, and how it differs from the first.

    `clock` is the factor on its rates, and `side` is −1 in the mirror.
    """

    events: tuple
    behind: dict
    ahead: dict
    scale: int = SIZE
    clock: float = 1
    side: int = 1

    @property
    def model(self):
        return fwsym.LatticeModel(events=self.events, scale=self.scale)

    def front(self):
        return fwsym.derive(self.model, start=Step(self.behind, self.ahead))

    def homogeneous(self):
        counts = self.behind or self.ahead
        densities = {x: sympy.Rational(count, self.scale) for x, count in counts.items()}
        return fwsym.derive(self.model, start=Mixed(densities))


def random_process(seed):
    """Each species grows, may need its own kind, and hops. Each later one meets the one before."""
    random = np.random.default_rng(seed)

    def number(low, high):
        return sympy.Rational(int(random.integers(10 * low, 10 * high + 1)), 10)

    kinds, events = [A, B, C][: 1 + seed % 3], []
    sizes = {x: SIZE // int(random.choice([1, 1, 4, 1000])) for x in kinds}
    u = {x: x[i] / sizes[x] for x in kinds}
    for x, other in zip(kinds, [None, *kinds], strict=False):
        births, deaths = number(0.3, 1), number(0.3, 1) * u[x]
        if random.random() < 0.4:  # an Allee effect, weak or strong
            births, deaths = 1 + number(1, 3) * u[x], number(0.5, 1.2) + number(1, 2) * u[x] ** 2
        relation = random.choice(["competes", "preys", "arises"]) if other else ""
        if relation == "competes":
            events.append(Event(number(0.2, 0.8) * u[x] * other[i], {other[i]: -1}))
            deaths += number(0.2, 0.8) * u[other]
        if relation == "preys":
            events.append(Event(number(0.2, 0.6) * u[x] * other[i], {other[i]: -1}))
            births, deaths = births * u[other], deaths + number(0.1, 0.2)
        if relation == "arises":
            events.append(Event(number(0.1, 0.3) * sizes[x] * u[other], {x[i]: +1}))
        events += [Event(births * x[i], {x[i]: +1}), Event(deaths * x[i], {x[i]: -1})]
        hop = number(0.5, 2) * (1 + u[x] * int(random.random() < 0.25))
        for step, bias in ((1, 1), (-1, random.choice([1, 1, sympy.Rational(4, 5)]))):
            events.append(Event(bias * hop * x[i], {x[i]: -1, x[i + step]: +1}))
    return Writing(tuple(events), sizes, {})


def _each_event(writing, change):
    return replace(writing, events=tuple(y for x in writing.events for y in change(x)))


def larger_volume(writing):
    return replace(writing, scale=writing.scale * 10**7)


def smaller_volume(writing):
    return replace(writing, scale=1)


def _clocked(writing, factor):
    faster = _each_event(writing, lambda x: [Event(factor * x.rate, dict(x.changes))])
    return replace(faster, clock=float(factor))


def slower(writing):
    return _clocked(writing, sympy.Rational(1, 10**13))


def faster(writing):
    return _clocked(writing, sympy.Integer(3 * 10**8))


def mirrored(writing):
    def image(site):
        return site.base[2 * i - site.indices[0]]

    def turned(event):
        rate = event.rate.xreplace({x: image(x) for x in event.rate.atoms(sympy.Indexed)})
        return [Event(rate, {image(x): k for x, k in event.changes})]

    return replace(
        _each_event(writing, turned), behind=writing.ahead, ahead=writing.behind, side=-1
    )


def reordered(writing):
    return replace(writing, events=writing.events[::-1])


def split_events(writing):
    parts = sympy.Rational(1, 3), sympy.Rational(2, 3)
    return _each_event(writing, lambda x: [Event(y * x.rate, dict(x.changes)) for y in parts])


def with_an_absent_species(writing):
    """It would win, if there were any."""
    fitter = [
        Event(5 * ABSENT[i], {ABSENT[i]: +1}),
        Event(ABSENT[i] * A[i] / SIZE, {A[i]: -1}),
        *(Event(9 * ABSENT[i], {ABSENT[i]: -1, ABSENT[i + d]: +1}) for d in (-1, 1)),
    ]
    return replace(writing, events=(*writing.events, *fitter))


def labelled(writing):
    """A quarter of the first species has a label, which its young inherit."""

    def for_each_label(event):
        sites = [x for x in event.rate.atoms(sympy.Indexed) if x.base == A]
        sums = {x: x + LABEL[x.indices] for x in sites}
        if all(x.base != A for x, _ in event.changes):
            return [Event(event.rate.xreplace(sums), dict(event.changes))]
        each = sympy.cancel(event.rate / A[i]).xreplace(sums)
        return [
            Event(each * y[i], {y[x.indices] if x.base == A else x: k for x, k in event.changes})
            for y in (A, LABEL)
        ]

    quarter = writing.behind[A] // 4
    behind = writing.behind | {A: writing.behind[A] - quarter, LABEL: quarter}
    return replace(_each_event(writing, for_each_label), behind=behind)


REWRITINGS = (
    *(larger_volume, smaller_volume, slower, faster, mirrored),
    *(reordered, split_events, with_an_absent_species, labelled),
)


def outcome(theory, name, **arguments):
    """The value with the small parameter that warns, or None with the start of the refusal."""
    with warnings.catch_warnings(record=True) as heard:
        warnings.simplefilter("always")
        try:
            value = theory[name](**arguments)
        except ValueError as refusal:
            return None, " ".join(str(refusal).split()[:3])
    return value, [str(x.message).split(" ≪")[0] for x in heard]
