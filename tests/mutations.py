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
from graphs import random_weights, unequal_demes

import fwsym
from fwsym import checks
from fwsym.checks.catalogue import checks_for
from fwsym.checks.comparisons import judge
from fwsym.checks.context import Context
from fwsym.checks.registry import CHECKS, Check
from fwsym.derivations.catalogue import TOPICS
from fwsym.derivations.core.derivation import Step
from fwsym.derivations.core.nodes import WhiteNoise
from fwsym.derivations.core.symbols import z
from fwsym.derivations.finite import absorption
from fwsym.derivations.homogeneous import heterozygosity
from fwsym.derivations.linear_noise import fluctuations
from fwsym.derivations.mean_field import continuum, front_diffusion, large_demes, surfing
from fwsym.derivations.network import fixation
from fwsym.derivations.network import heterozygosity as pairs
from fwsym.derivations.registry import Definition
from fwsym.models.problem import Problem
from fwsym.paper.checks import paper_checks, section_of
from fwsym.symbols import N, i, m, n, s

from helpers import checks_of, names_of
from zoo import BRUSSELATOR, NU, REACTANTS, SQUARE, STONES, logistic, stepping_stones

a = sympy.Symbol("a")
PARENT = (1 - m) * n[i] + m * (n[i - 1] + n[i + 1]) / 2
# The mean field of users' models belongs to no topic, so a cooperating mutant stands for it.
OWN = fwsym.LatticeModel(
    up=(1 + s * (1 + a * n[i] / N)) * (N - n[i]) * PARENT / N,
    down=n[i] * (N - PARENT) / N,
    capacity=N,
).subs(N=50, m=0.5, s=0.05, a=8)
EXCHANGE = STONES.subs(N=5, m=0.3, s=0.01)
ONE = fwsym.OneMutant()
MIXED = {"start": fwsym.Mixed(0.3)}
# Homogeneous populations, each with its setting and the results that it stands for.
HOMOGENEOUS = {
    "stones": (
        stepping_stones(mutation=(NU, 2 * NU), swaps=True).subs(N=5, m=0.3, nu=0.01),
        MIXED,
        names_of(heterozygosity),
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
        names_of(fluctuations),
    ),
    "reaction": (
        BRUSSELATOR.subs(N=99, b=1.2, D=1),
        {"start": REACTANTS, "habitat": fwsym.Box(5)},
        names_of(fluctuations),
    ),
}
ON_A_NETWORK = {"habitat": fwsym.Network(random_weights(3, 3), fields={"K": [2, 1, 3]})}
IN_A_BOX, SUMMED = names_of(absorption), names_of(absorption) - {"decay_rate", "distribution"}
CLOSURES = ("pair", "normal")
OF_A_CLOSURE = ("equations", "mean", "variance", "mean_eq", "variance_eq")
EXPANSION = fwsym.gallery.range_expansion
# The same for the fate of a mutant, by formulas, by sums and by numbers, and for labels in a wave.
SETTINGS = HOMOGENEOUS | {
    "few states": (
        fwsym.IslandModel(N=3, m=0.5, s=0),
        {"start": ONE, "habitat": fwsym.Box(1)},
        IN_A_BOX,
    ),
    "one deme": (OWN.subs(N=30), {"start": fwsym.Patch([3]), "habitat": fwsym.Box(1)}, SUMMED),
    "many states": (EXCHANGE.subs(N=3), {"start": ONE, "habitat": fwsym.Box(4)}, IN_A_BOX),
    "network": (
        unequal_demes(0).subs(m=0.4, nu=0.05),
        MIXED | ON_A_NETWORK,
        {x.removeprefix("network.") for x in names_of(pairs)} - {"effective_size"},
    ),
    "selected network": (
        unequal_demes().subs(m=0.4, nu=0, s=0.01),
        {"start": ONE} | ON_A_NETWORK,
        (*names_of(fixation), "effective_size"),
    ),
    "pair": (
        fwsym.gallery.contact_process.model.subs(b=4),
        MIXED,
        OF_A_CLOSURE,
    ),
    "normal": (
        logistic().subs(N=30, b=2, d=1, D=0.5),
        MIXED | {"habitat": fwsym.Box(1)},
        OF_A_CLOSURE,
    ),
    "labels": (
        EXPANSION.model.subs(N=1e6, m=1, r=0.05, C=10),
        {"start": EXPANSION.start},
        names_of(surfing),
    ),
}
MODELS = {"own": OWN, "exchange": EXCHANGE} | {group: x[0] for group, x in SETTINGS.items()}
# Both are 0 for a pulled front, where no factor or sign can spoil them.
OF_PUSHED = ("front_class", "noise_exponent")
OF_OWN = (
    *names_of(continuum),
    *OF_PUSHED,
    "lattice_speed",
    *names_of(front_diffusion),
)
LEFT_OUT = {
    "exchange": (*names_of(continuum), *names_of(large_demes), *names_of(front_diffusion)),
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
            return sympy.Tuple(*right[:-1], self.spoilt(left, right[-1]))
        if isinstance(right, sympy.MatrixBase):
            return right.func(*right.shape, [*right[:-1], self.spoilt(left, right[-1])])
        if right.is_Piecewise and isinstance(right.args[0].expr, sympy.Tuple):
            return sympy.Piecewise((self.spoilt(left, right.args[0].expr), right.args[0].cond))
        is_partial = right.is_Add and (self.error == "sign" or left == 0)
        # The sign of a white noise means nothing.
        terms = [x for x in right.as_ordered_terms() if not x.has(WhiteNoise)] if is_partial else []
        term = terms[0] if terms else right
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
    setting = SETTINGS[group][1] if group in SETTINGS else {}
    theory = fwsym.derive(MODELS.get(group, group), **setting)
    return theory.closure(group) if group in CLOSURES else theory


def mutants(group):
    theory = theory_of(group)
    chosen = {"own": OF_OWN} | {name: x[2] for name, x in SETTINGS.items()}
    for name in theory:
        if name not in chosen.get(group, theory) or name in LEFT_OUT.get(group, ()):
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
    """Stands in for the definitions' caches, and knows which derivation rests on which."""

    def __init__(self):
        self.sound, self.spoilt, self.uses = {}, {}, {}
        self.reading, self.mutant, self.target = [set()], None, None

    def __call__(self, definition, front):
        key = (definition.derive, front)
        if key not in self.sound:
            mutant, target, self.mutant, self.target = self.mutant, self.target, None, None
            self.reading.append({key})
            try:
                self.sound[key] = self.fresh(definition, front)
            finally:
                self.uses[key], self.mutant, self.target = self.reading.pop(), mutant, target
        self.reading[-1] |= self.uses[key]
        if self.target not in self.uses[key]:
            return self.sound[key]
        if key not in self.spoilt:
            is_target = key == self.target
            self.spoilt[key] = (
                self.mutant.planted_in(self.sound[key])
                if is_target
                else self.fresh(definition, front)
            )
        return self.spoilt[key]

    @staticmethod
    def fresh(definition, front):
        return getattr(definition.derive, "__wrapped__", definition.derive)(front)

    @contextmanager
    def planted(self, mutant=None):
        """Yields the derivations that are read meanwhile."""
        self.mutant, self.target = mutant, mutant and target_of(mutant)
        self.spoilt, self.reading = {}, [set()]
        with mock.patch.object(
            Definition, "__call__", lambda definition, front: self(definition, front)
        ):
            yield self.reading[0]


DERIVATIONS = Derivations()


def target_of(mutant):
    function = theory_of(mutant.group)[mutant.name].function
    return function.definition.derive, function.subject


@dataclass(frozen=True, eq=False)
class Task:
    """A check on a problem that stands for a group."""

    group: str
    check: Check
    problem: Problem

    def verdicts(self):
        theory_of = fwsym.Theory if self.group in MODELS else section_of
        return judge(self.check.run(Context(self.problem, itertools.count(1), None, theory_of)))


@cache
def tasks():
    """The symbolic and numeric checks."""
    of_own = [
        *(CHECKS[f"process.{x}"] for x in ("continuum_limit", "local_equations")),
        CHECKS["front.summed_moments"],
        *checks_of(
            *(
                getattr(checks.mean_field, x)
                for x in ("continuum", "large_demes", "front_diffusion")
            )
        ),
    ]
    found = [Task(x.topic or problem.model.topic, x, problem) for x, problem in paper_checks()]
    found += [Task("own", x, Problem(OWN)) for x in of_own]
    found += [Task("exchange", *x) for x in checks_for(Problem(EXCHANGE))]
    found += [
        Task(group, x, Problem(model, **setting))
        for group, (model, setting, _) in HOMOGENEOUS.items()
        for x in checks_of(checks.homogeneous, checks.linear_noise)
        if x.on(Problem(model, **setting))
    ]
    found += [
        Task(group, x, Problem(model, **setting))
        for group, (model, setting, _) in SETTINGS.items()
        for x in checks_of(checks.finite if "habitat" in setting else checks.mean_field.surfing)
        if group not in (*HOMOGENEOUS, *CLOSURES) and "network" not in group
    ]
    found += [
        Task(group, CHECKS["network.pairs"], Problem(model, **setting))
        for group, (model, setting, _) in SETTINGS.items()
        if "network" in group
    ]
    found += [
        Task(x, CHECKS["closure.equations"], Problem(SETTINGS[x][0], **SETTINGS[x][1]))
        for x in CLOSURES
    ]
    return [x for x in found if not x.check.simulates]


@cache
def unspoilt(task):
    """A task's verdicts without any error, and the derivations that it reads."""
    with DERIVATIONS.planted() as read:
        return task.verdicts(), read


def tasks_of(group):
    return [task for task in tasks() if task.group == group]


def _suspects(mutant):
    """The tasks that read the result. Those that name it go first, only to save time."""
    name = mutant.name if mutant.group in MODELS else f"{mutant.group}.{mutant.name}"
    near = tasks_of(mutant.group)
    naming = [x for x in near if any(name in verdict.results for verdict in unspoilt(x)[0])]
    for task in dict.fromkeys((*naming, *near, *tasks())):
        if target_of(mutant) in unspoilt(task)[1]:
            yield task


def catcher(mutant):
    """The name of a check that fails. A crash is no verdict, and does not count."""
    for task in _suspects(mutant):
        with DERIVATIONS.planted(mutant), suppress(ValueError, TypeError, KeyError):
            for verdict in task.verdicts():
                if verdict.status == "failed" and "could not be carried" not in verdict.name:
                    return verdict.name
    return None


if __name__ == "__main__":
    planted = [mutant for group in GROUPS for mutant in mutants(group)]
    survivors = [str(mutant) for mutant in planted if not catcher(mutant)]
    print(f"{len(planted) - len(survivors)} of {len(planted)} are caught", *survivors, sep="\n")
