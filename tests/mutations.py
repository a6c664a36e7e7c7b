"""Plants one error at a time in a result or in a step, and looks for a check that fails.

The error is planted where a derivation returns, so it spreads to every result that builds on
that one, as a real slip would. `python tests/mutations.py` prints the score.
"""

import itertools
from contextlib import contextmanager, suppress
from dataclasses import dataclass, replace
from functools import cache
from unittest import mock

import sympy
from zoo import BRUSSELATOR, NU, REACTANTS, SQUARE, STONES, logistic, stepping_stones

import fwsym
from fwsym.checks.catalogue import OF_LARGE_DEMES, OF_MIXTURES, model_tasks
from fwsym.checks.comparisons import judge
from fwsym.checks.context import Context
from fwsym.checks.mean_field import continuum
from fwsym.checks.registry import Task
from fwsym.derivations.catalogue import TOPICS
from fwsym.derivations.core.derivation import Step
from fwsym.derivations.core.symbols import N, i, m, n, s, z
from fwsym.derivations.homogeneous.heterozygosity import HETEROZYGOSITY
from fwsym.derivations.linear_noise.fluctuations import FLUCTUATIONS
from fwsym.derivations.mean_field.continuum import DETERMINISTIC
from fwsym.derivations.mean_field.front_diffusion import DIFFUSION
from fwsym.derivations.mean_field.large_demes import LARGE_DEMES
from fwsym.derivations.registry import Definition
from fwsym.models.model import Model
from fwsym.paper.checks import every_task

a = sympy.Symbol("a")
PARENT = (1 - m) * n[i] + m * (n[i - 1] + n[i + 1]) / 2
# The mean field of users' models belongs to no topic, so a cooperating mutant stands for it.
OWN = fwsym.LatticeModel(
    up=(1 + s * (1 + a * n[i] / N)) * (N - n[i]) * PARENT / N,
    down=n[i] * (N - PARENT) / N,
    capacity=N,
).subs(N=50, m=0.5, s=0.05, a=8)
EXCHANGE = STONES.subs(N=5, m=0.3, s=0.01)
MIXED = {"start": fwsym.Mixed(0.3)}
# Mixed populations, each with its setting and the results that it stands for.
MIXTURES = {
    "stones": (
        stepping_stones(mutation=(NU, 2 * NU), swaps=True).subs(N=5, m=0.3, nu=0.01),
        MIXED,
        HETEROZYGOSITY.entries,
    ),
    "ring": (
        stepping_stones().subs(N=5, m=0.3, nu=0.01),
        MIXED | {"habitat": fwsym.Box(6)},
        ("heterozygosity_eq", "fst", "decay_rate", "effective_size"),
    ),
    "plane": (
        stepping_stones(SQUARE).subs(N=5, m=0.3, nu=0.01),
        MIXED,
        ("heterozygosity_eq", "fst"),
    ),
    "thinning": (
        stepping_stones(mutation=(0, 0)).subs(N=5, m=0.3),
        MIXED,
        ("heterozygosity_long_time",),
    ),
    "coarsening": (
        stepping_stones(SQUARE, (0, 0)).subs(N=5, m=0.3),
        MIXED,
        ("heterozygosity_long_time",),
    ),
    "logistic": (
        logistic().subs(N=99, b=2, d=1, D=0.5),
        MIXED,
        FLUCTUATIONS.entries,
    ),
    "reaction": (
        BRUSSELATOR.subs(N=99, b=1.2, D=1),
        {"start": REACTANTS, "habitat": fwsym.Box(5)},
        FLUCTUATIONS.entries,
    ),
}
MODELS = {"own": OWN, "exchange": EXCHANGE} | {group: x[0] for group, x in MIXTURES.items()}
# Both are 0 for a pulled front, where no factor or sign can spoil them.
OF_PUSHED = ("front_class", "noise_exponent")
OF_OWN = (
    *DETERMINISTIC.entries,
    *OF_PUSHED,
    "lattice_speed",
    *DIFFUSION.entries,
)
LEFT_OUT = {
    "exchange": (*DETERMINISTIC.entries, *LARGE_DEMES.entries, *DIFFUSION.entries),
    "island": OF_PUSHED,
}
GROUPS = [*TOPICS, *MODELS]


@dataclass(frozen=True)
class Mutant:
    """`part` is "result", or "steps" or "where" with the `index` of an equation."""

    group: str
    name: str
    part: str
    index: int
    error: str

    def __str__(self):
        place = "" if self.part == "result" else f", {self.part}[{self.index}]"
        return f"{self.group}.{self.name}{place}: {self.error}"

    def spoilt(self, left, right):
        """A sign changes one term of a sum. So does the factor, if the other side is 0."""
        if isinstance(right, sympy.Tuple):
            return sympy.Tuple(*right[:-1], self.spoilt(left[-1], right[-1]))
        is_partial = right.is_Add and (self.error == "sign" or left == 0)
        term = right.as_ordered_terms()[0] if is_partial else right
        factor = -1 if self.error == "sign" else sympy.Rational(6, 5)
        return right + (factor - 1) * term if is_partial else factor * right

    def planted_in(self, derivation):
        if self.part == "result":
            return replace(derivation, right=self.spoilt(derivation.left, derivation.right))
        items = list(getattr(derivation, self.part))
        old = items[self.index]
        sides = (old.equation if self.part == "steps" else old).args
        new = sympy.Eq(sides[0], self.spoilt(*sides), evaluate=False)
        items[self.index] = Step(old.text, new) if self.part == "steps" else new
        return replace(derivation, **{self.part: tuple(items)})


def theory_of(group):
    setting = MIXTURES[group][1] if group in MIXTURES else {}
    return fwsym.derive(MODELS.get(group, group), **setting)


def mutants(group):
    theory = theory_of(group)
    chosen = {"own": OF_OWN} | {name: x[2] for name, x in MIXTURES.items()}
    for name in chosen.get(group, theory):
        if name in LEFT_OUT.get(group, ()):
            continue
        derivation = theory[name].derivation
        places = [("result", 0)]
        places += [
            ("steps", x) for x, step in enumerate(derivation.steps) if step.equation is not None
        ]
        places += [("where", x) for x in range(len(derivation.where))]
        for (part, index), error in itertools.product(places, ("factor", "sign")):
            # That sign turns z into 1/z, which on a ring is no error.
            is_root = part == "where" and derivation.where[index].lhs == z
            if not (group == "ring" and is_root and error == "sign"):
                yield Mutant(group, name, part, index, error)


class Derivations:
    """Stands in for the entries' caches, and knows which derivation rests on which."""

    def __init__(self):
        self.sound, self.spoilt, self.uses = {}, {}, {}
        self.reading, self.mutant, self.target = [set()], None, None

    def __call__(self, entry, front):
        key = (entry.derive, front)
        if key not in self.sound:
            mutant, target, self.mutant, self.target = self.mutant, self.target, None, None
            self.reading.append({key})
            try:
                self.sound[key] = self.fresh(entry, front)
            finally:
                self.uses[key], self.mutant, self.target = self.reading.pop(), mutant, target
        self.reading[-1] |= self.uses[key]
        if self.target not in self.uses[key]:
            return self.sound[key]
        if key not in self.spoilt:
            is_target = key == self.target
            self.spoilt[key] = (
                self.mutant.planted_in(self.sound[key]) if is_target else self.fresh(entry, front)
            )
        return self.spoilt[key]

    @staticmethod
    def fresh(entry, front):
        return getattr(entry.derive, "__wrapped__", entry.derive)(front)

    @contextmanager
    def planted(self, mutant=None):
        """Yields the derivations that are read meanwhile."""
        self.mutant, self.target = mutant, mutant and target_of(mutant)
        self.spoilt, self.reading = {}, [set()]
        with mock.patch.object(Definition, "__call__", lambda entry, front: self(entry, front)):
            yield self.reading[0]


DERIVATIONS = Derivations()


def target_of(mutant):
    theory = theory_of(mutant.group)
    entry = theory.entries[mutant.name]
    return entry.derive, theory.setting.subject_of(entry)


def verdicts_of(task):
    return judge(task.run(Context(Model(), itertools.count(1))))


@cache
def tasks():
    """The symbolic and numeric checks."""
    own = (
        continuum.continuum_limit,
        continuum.mean_field_wave,
        fwsym.checks.equations.with_selection,
    )
    return (
        [x for x in every_task() if not x.simulates]
        + [Task(x).of(OWN) for x in own]
        + [x.of(OWN) for x in OF_LARGE_DEMES if not x.simulates]
        + [x for x in model_tasks(EXCHANGE) if not x.simulates]
        + [
            x.of(model, **setting)
            for model, setting, _ in MIXTURES.values()
            for x in OF_MIXTURES
            if not x.simulates
        ]
    )


UNSPOILT = {}


def unspoilt(task):
    """A task's verdicts without any error, and the derivations that it reads."""
    if id(task) not in UNSPOILT:
        with DERIVATIONS.planted() as read:
            UNSPOILT[id(task)] = verdicts_of(task), read
    return UNSPOILT[id(task)]


def tasks_of(group):
    return [
        task
        for task in tasks()
        if task.topic == group or (group in MODELS and task.model is MODELS[group])
    ]


def _suspects(mutant):
    """The tasks that read the result. Those that name it go first, only to save time."""
    name = mutant.name if mutant.group in MODELS else f"{mutant.group}.{mutant.name}"
    near = tasks_of(mutant.group)
    naming = [x for x in near if any(name in verdict.results for verdict in unspoilt(x)[0])]
    for task in {id(x): x for x in (*naming, *near, *tasks())}.values():
        if target_of(mutant) in unspoilt(task)[1]:
            yield task


def catcher(mutant):
    """The name of a check that fails. A crash is no verdict, and does not count."""
    for task in _suspects(mutant):
        with DERIVATIONS.planted(mutant), suppress(ValueError, TypeError, KeyError):
            for verdict in verdicts_of(task):
                if verdict.status == "failed":
                    return verdict.name
    return None


if __name__ == "__main__":
    planted = [mutant for group in GROUPS for mutant in mutants(group)]
    survivors = [str(mutant) for mutant in planted if not catcher(mutant)]
    print(f"{len(planted) - len(survivors)} of {len(planted)} are caught", *survivors, sep="\n")
