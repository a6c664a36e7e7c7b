"""Plants one slip at a time in the source that all models share, and runs `check` on a model.

Each slip is made in a process of its own, as its module is imported. `python
tests/source_mutations.py` prints the score, with the check that caught each.
"""

import os
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from importlib.machinery import SourceFileLoader
from pathlib import Path
from typing import NamedTuple

ROOT = Path(__file__).resolve().parents[1]
COMPILED = (
    "simulate/observables/census.py",
    "simulate/engines/events/trials.py",
    "simulate/engines/events/path.py",
)
MOST_TESTS = 1000  # that share the false alarms; a table has fewer, and so more power
# For each file: the model that it serves, what the source has, and what it has with the slip.
SLIPS = {
    # The generator
    "derivations/process/generator.py": [
        (
            "stones",
            "change}) - difference\n            merged[site] = site.base[t",
            "change}) + difference\n            merged[site] = site.base[t",
        ),
        ("stones", "gaps = [a - b for", "gaps = [b - a for"),
        ("stones", "range(1, len(sites) + 1)", "range(1, max(len(sites), 2))"),
        ("reaction", " if x[0].base == site.base]", "]"),
        ("stones", "rate_around(chosen[0][0], first)", "rate_around(chosen[-1][0], first)"),
    ],
    "derivations/process/events.py": [
        ("pulled", "tuple(x - y for x, y", "tuple(x + y for x, y"),
        ("islands", "Incoming if site.indices == (k,)", "Incoming if site.indices != (k,)"),
    ],
    "derivations/process/rates.py": [
        ("plane", "int(di), int(dj)", "int(di), -int(dj)"),
        ("pairs", "abs(change) * event.rate_around(site)", "event.rate_around(site)"),
    ],
    "derivations/mean_field/equations.py": [
        ("pulled", "field() + slope + bend / 2", "field() + slope + bend"),
        ("pulled", "field() + slope + bend / 2", "field() - slope + bend / 2"),
    ],
    "derivations/pair_correlations/closure.py": [
        ("stones", "2 * drift - 2 * pair_drift(rates)", "2 * drift - pair_drift(rates)"),
        ("stones", "sympy.expand(-2 * noise)", "sympy.expand(-noise)"),
        ("front", "2 * wave(gap) - 2", "wave(gap) - 1"),
    ],
    "derivations/pair_correlations/neutral_point.py": [
        ("front", "size_of(counts)[0] > 1 and", "size_of(counts)[0] > 0 and"),
        ("stones", "isinstance(moment, Mean) and cancelled", "cancelled"),
    ],
    # The linearisation
    "derivations/linear_noise/expansion.py": [
        ("reaction", "((site, *reads), change * slope)", "((site, *reads), -change * slope)"),
        ("reaction", "((site, *reads), change * slope)", "((*reads, site), change * slope)"),
        ("reaction", "a * b * rate", "abs(a * b) * rate"),
        ("reaction", "int(y - x) for", "int(x - y) for"),
        ("pairs", "return leading, following", "return leading, -following"),
    ],
    "derivations/mean_field/lattice.py": [
        ("pulled", "product(ahead, sympy.exp(-x) - 1)", "product(ahead, sympy.exp(x) - 1)"),
        ("epidemic", "_tidy(4 * ahead)", "_tidy(2 * ahead)"),
        ("seeds", "(a - d) ** 2 + 4 * b * c", "(a + d) ** 2 + 4 * b * c"),
        ("pulled", "return front.rates.size * sympy.Abs(", "return sympy.Abs("),
    ],
    # The solvers
    "fwsym/numeric/linear_noise/states.py": [
        ("reaction", "1j * np.sin(angle) - 2", "-1j * np.sin(angle) - 2"),
        ("reaction", "2 * np.sin(angle / 2) ** 2", "2 * np.sin(angle) ** 2"),
        ("no formula", "state = state - step", "state = state + step"),
    ],
    "fwsym/numeric/linear_noise/fluctuations.py": [
        ("reaction", "unit, jacobians.conj())", "unit, jacobians)"),
        ("reaction", "field.part(CURVATURE, state) / 2", "field.part(CURVATURE, state)"),
        ("reaction", "if not rate < -MARGINAL", "if rate < -MARGINAL"),
        ("stripes", "return float(rates.max()), max", "return float(rates.min() - 1), max"),
    ],
    "fwsym/numeric/mean_field/tips.py": [
        ("pulled", "SECOND, 2) / decay", "SECOND, 2)"),
        ("pushed", "[0]) - speed * decay", "[0]) - speed * decay / 2"),
        ("epidemic", "[0] > self.rounding)", "[0] < self.rounding)"),
        ("pulled", "if -peak.fun > max(", "if -peak.fun < max("),
    ],
    "fwsym/numeric/mean_field/comoving.py": [
        ("pushed", "self.at(self.points + offset,", "self.at(self.points - offset,"),
        ("pushed", "(rates * np.square(jumps))", "(rates * np.abs(jumps))"),
    ],
    "fwsym/numeric/mean_field/lattice_front.py": [
        ("retreating", "self.direction * self._own_speed", "self._own_speed"),
        ("pushed", "self.steepness > 2 else", "self.steepness < 2 else"),
        ("pushed", "if not equation.rate >", "if equation.rate >"),
        ("epidemic", "return self._invading if self.invader", "return 1.0 if self.invader"),
    ],
    "fwsym/numeric/pair_correlations/contour.py": [
        ("front", "(np.arange(nodes) + 0.5)", "np.arange(nodes)")
    ],
    "fwsym/numeric/formula.py": [
        ("ring", "return -_expm1(power.exp", "return _expm1(power.exp"),
        (
            "stones",
            "collected(expression.subs(z, 1 + _excess)",
            "collected(expression.subs(z, _excess)",
        ),
    ],
    "fwsym/numeric/finite/absorption.py": [
        ("mutant", "@ fixed / chances * unit", "@ fixed * unit"),
        ("mutant", "totals == process.capacities", "totals != process.capacities"),
    ],
    "fwsym/numeric/finite/chain.py": [
        ("drawn", "chances.append(alike * np.exp(", "chances.append(np.exp("),
    ],
    # The rate compiler, and the engines
    "fwsym/numeric/translation.py": [
        ("plane", 'whole if exponent > 0 else ("inverse", whole)', "whole"),
        ("cline", 'if condition.rel_op != "<" else', 'if condition.rel_op == "<" else'),
        ("large", "x: x.base[rates.axes] + gap for", "x: x.base[rates.axes] - gap for"),
    ],
    "simulate/engines/rate_code.py": [
        ("plane", '"1.0 / {0}"', '"1.0 * {0}"'),
        ("cline", '"{1} if {0} else {2}"', '"{2} if {0} else {1}"'),
        ("reaction", "** {power:d}", "* {power:d}"),
    ],
    "simulate/engines/events/tables.py": [
        ("plane", "= np.outer(along, across)", "= 1"),
        ("plane", "folded(places + shifts, self.side", "folded(places - shifts, self.side"),
        ("plane", "(first + x[1], 0, 0)", "(first, 0, 0)"),
    ],
    "simulate/engines/events/forms.py": [
        ("cline", "np.where(height <= x, 1, 0)", "np.where(1.2 * height <= x, 1, 0)"),
    ],
    "simulate/engines/events/trials.py": [
        (
            "blinking",
            "reals[TIMES] = channel, time",
            "reals[TIMES] = channel, time - wait / work.weight",
        ),
    ],
    "simulate/engines/events/path.py": [
        ("blinking", "            forget_the_wait(work)\n", ""),
    ],
    "simulate/spec/intervals.py": [
        ("seasons", "Interval(low.time, high.time,", "Interval(low.time, low.time + 0.0,"),
    ],
    "fwsym/numeric/mean_field/floquet.py": [
        ("seasons", "logarithm + np.log(sizes).sum()", "logarithm"),
    ],
    "simulate/engines/tau_leaping/engine.py": [
        ("plane", "(domain.walls or not domain.sides, domain.walls)", "(domain.walls, False)"),
    ],
    "simulate/engines/mean_field/drift.py": [
        ("pulled", "np.roll(x, (di, dj), (0, 1))", "np.roll(x, (-di, -dj), (0, 1))"),
        ("reaction", "left[1] * (right[0] + right[1])", "left[1] * right[0]"),
    ],
    "simulate/spec/domain.py": [
        ("cline", "np.minimum(index, 2 * side - 1 - index)", "index % side"),
        ("stones", "random.multinomial(size, chances,", "random.multinomial(size, chances[::-1],"),
    ],
    # Closures
    "derivations/closures/patterns.py": [
        (
            "blocks",
            "(*chosen[:place], -1, *chosen[place + 1 :])], -1)",
            "(*chosen[:place], -1, *chosen[place + 1 :])], 1)",
        ),
        ("blocks", "return [same, *kept]", "return [same, *others]"),
    ],
    "derivations/closures/rules/cluster.py": [("blocks", "known(block[:-1])", "known(block[1:])")],
    "derivations/closures/rules/lognormal.py": [("pairs", "len(factors) - 2", "len(factors) - 1")],
    "derivations/closures/degrees.py": [("degrees", "own[0] - len(known), self", "own[0], self")],
    "derivations/closures/cumulants.py": [
        ("pairs", "self._moved(site, offset, -1)", "self._moved(site, offset)"),
        ("stones", "(int(x == own) - chances[own])", "int(x == own)"),
    ],
    "fwsym/numeric/closures/equations.py": [
        ("blocks", "products * np.exp2(twos)", "products * np.exp2(twos + 1)")
    ],
    # Networks
    "fwsym/numeric/network/pairs.py": [
        (
            "islands",
            "np.outer(self.loss - self.gain, means)",
            "np.outer(self.gain - self.loss, means)",
        ),
        ("islands", "(2 - (self._rows == self._columns))", "(1 + (self._rows == self._columns))"),
        (
            "islands",
            "self.migration[own][:, own].toarray())",
            "self.migration[own][:, own].toarray().T)",
        ),
    ],
    "fwsym/numeric/network/results.py": [
        ("islands", "means * (1 - means) / sizes *", "means * (1 - means) *"),
        ("game", "variance + extra**2 / len(sizes)", "variance + extra**2"),
        ("game", "x.linear @ means + x.of_pairs(pairs)", "x.linear @ means - x.of_pairs(pairs)"),
    ],
    "fwsym/runs/graphs.py": [
        (
            "islands",
            "weights if (sites.weights.data == 1).all()",
            "weights if (sites.weights.data > 0).all()",
        )
    ],
    # The observables
    "simulate/ensemble/rows.py": [
        ("cline", "np.maximum(tallies[HAS_TIP],", "np.maximum(1 - tallies[HAS_TIP],"),
        ("cline", 'timed["fixation"] = tallies[IS_FULL]', 'timed["fixation"] = tallies[HAS_TIP]'),
        (
            "seeds",
            "moved[:, settled]) / span\n        if engine",
            "moved[:, 0] * 0) / span\n        if engine",
        ),
        ("mutant", "is_fixed * time[:, None]", "is_fixed * time[:, None] ** 2"),
        ("front", "(pairs - initial_pairs) / 2", "(pairs - initial_pairs)"),
    ],
    "simulate/observables/census.py": [
        ("cline", "rows - separation if setting.walls else rows, 0.0", "rows, 0.0"),
        ("epidemic", "if tip == NO_TIP else tip)", "if tip == NO_TIP else tip + 1)"),
        ("plane", "first * there + second * here", "first * there"),
    ],
    "simulate/observables/moments.py": [
        ("cline", "(other.count / count)", "(self.count / count)"),
        (
            "cline",
            "(self.count - 1 or np.nan))\n\n    @property\n    def mean_",
            "self.count)\n\n    @property\n    def mean_",
        ),
    ],
    "fwsym/runs/datasets.py": [
        ("plane", "value.mean * value.count / having", "value.mean * value.count / having / 2"),
        ("epidemic", "else first + np.arange(count)", "else np.arange(count)"),
    ],
}


class Slip(NamedTuple):
    path: str
    model: str
    sound: str
    spoilt: str

    def __str__(self):
        change = self.spoilt.strip() or f"without {self.sound.strip()}"
        return f"{self.path}: {change.splitlines()[0]}"


ALL = [Slip(path, *x) for path, slips in SLIPS.items() for x in slips]
MODELS = sorted({x.model for x in ALL})


def problem_named(name):
    """Most have a current or a second axis, so that no symmetry hides a slip."""
    import networkx
    import sympy

    import fwsym
    from fwsym import Box, Event, Mixed, Patch, Step, gallery
    from fwsym.models.problem import Problem
    from fwsym.symbols import N, i, j, n, t

    import zoo
    from zoo import A, B

    def hops(kind, right, left):
        return [
            Event(x * kind[i], {kind[i]: -1, kind[i + d]: 1}) for d, x in ((1, right), (-1, left))
        ]

    def scaled(events, size):
        return fwsym.LatticeModel(events=events, scale=N).subs(N=size)

    def reaction(feed, slow, fast):
        x, y = A[i], B[i]
        events = [Event(1.5 * N, {x: 1}), Event(x, {x: -1}), Event(feed * x, {x: -1, y: 1})]
        events += [Event(x * x * y / N**2, {x: 1, y: -1}), *hops(A, *slow), *hops(B, *fast)]
        return scaled(events, 300), Mixed({A: 1.4, B: 2 * feed / 3}), Box(14)

    def plane():
        x, y = A[i, j], B[i, j]
        events = [
            Event(j * x / (1 + y), {x: -1, A[i, j + 1]: 1}),
            Event(y, {y: -1, B[i - 1, j]: 1}),
        ]
        events += [
            Event(x * B[i + 1, j] / N, {x: -1, y: 1}),
            Event(y * sympy.exp(-x / N), {y: -1, x: 1}),
        ]
        return scaled(events, 8), Mixed({A: 0.5, B: 0.5}), Box(5, 4, walls=True)

    def blinking():
        """A contact process with seasons. It keeps to the direct method, and outlasts a stretch."""
        up = (1 + sympy.sin(t)) * (1 - n[i]) * (n[i - 1] + n[i + 1]) / 10
        down = (1 + sympy.cos(t)) * n[i] / 20
        return fwsym.LatticeModel(up=up, down=down, capacity=1), Patch([1])

    def of(entry):
        return entry.example, entry.start, entry.habitat

    infection = 3 * (1 - n[i]) * sympy.exp(n[i - 1])
    one_way = fwsym.LatticeModel(up=infection, down=n[i] * (2 - n[i + 1]), capacity=1)
    logistic = [Event(n[i], {n[i]: 1}), Event(n[i] ** 2 / N, {n[i]: -1}), *hops(n, 1.5, 1)]
    pairs = [Event(n[i], {n[i]: 1}), Event(n[i] * (n[i] - 1) / N, {n[i]: -2}), *hops(n, 1, 1)]
    ricker = [Event(3 * n[i] * sympy.exp(-n[i] / N), {n[i]: 1}), Event(n[i], {n[i]: -1})]
    ricker += hops(n, 1, 1)
    allee = [Event(n[i] / 50 + n[i] ** 2 / N / 4, {n[i]: 1}), *hops(n, 0.6, 0.4)]
    allee += [Event(n[i] ** 2 / N / 50 + n[i] ** 3 / N**2 / 4, {n[i]: -1})]

    def on_a_network(is_a_game):
        import graphs  # only now, since a slip may stop its models from being built

        network = fwsym.Network(graphs.random_weights(3, 4))
        if is_a_game:
            return graphs.GAME.subs(s=0.001, b=4, c=1), fwsym.OneMutant(), network
        return graphs.swapping().subs(N=2, m=0.3, s=0, nu=0.05), Mixed(0.3), network

    makers = {
        "stones": lambda: (
            zoo.stepping_stones(mutation=(zoo.NU, 2 * zoo.NU), swaps=True).subs(
                N=5, m=0.3, nu=0.01
            ),
            Mixed(0.3),
        ),
        "front": lambda: (zoo.STONES.subs(N=5, m=0.3, s=0),),
        "reaction": lambda: reaction(1.2, (1, 0.3), (1, 2)),
        "stripes": lambda: reaction(3, (2.8, 2.8), (22.4, 22.4)),
        "pairs": lambda: (scaled(pairs, 200), Mixed(0.5), Box(6)),
        "no formula": lambda: (scaled(ricker, 200), Mixed(0.5), Box(6)),
        "pulled": lambda: (scaled(logistic, 10**8), Step(behind=N)),
        "pushed": lambda: (scaled(allee, 10**6), Step(behind=N)),
        "ring": lambda: (zoo.stepping_stones().subs(N=5, m=0.3, nu=0.01), Mixed(0.3), Box(6)),
        "retreating": lambda: (gallery.river.example.subs(N=10**4, s=-0.2),),
        "large": lambda: (gallery.normalised_fitness.example.subs(N=10**12),),
        "epidemic": lambda: (gallery.epidemic.example.subs(N=10**6), gallery.epidemic.start),
        "seeds": lambda: of(gallery.seed_bank),
        "seasons": lambda: (
            gallery.seasonal_epidemic.example.subs(N=5),
            gallery.seasonal_epidemic.start,
        ),
        "islands": lambda: on_a_network(False),
        "game": lambda: on_a_network(True),
        "blinking": blinking,
        "blocks": lambda: (one_way, Mixed(0.3), Box(9)),
        "degrees": lambda: (
            gallery.q_voter.example,
            Mixed(0.3),
            fwsym.Network(networkx.wheel_graph(5)),
        ),
        "cline": lambda: of(gallery.cline),
        "plane": plane,
        "drawn": lambda: (zoo.STONES.subs(N=2, m=0.5, s=0.3), Mixed(0.3), Box(4)),
        "mutant": lambda: (gallery.river.example.subs(N=3, s=0.3), fwsym.OneMutant(), Box(4)),
    }
    return Problem(*makers[name]())


def plant(slip):
    path, sound = ROOT / slip.path, SourceFileLoader.get_code

    def get_code(loader, name):
        if Path(loader.path).resolve() != path:
            return sound(loader, name)
        source = path.read_text(encoding="utf-8").replace(slip.sound, slip.spoilt)
        return compile(source, loader.path, "exec")

    SourceFileLoader.get_code = get_code


def first_failure(model):
    """That of `fwsym.check`, but it stops at a failure, and leaves the simulations to the last."""
    from fwsym import Theory
    from fwsym.checks.catalogue import checks_for, internal_errors
    from fwsym.checks.context import Context

    problem = problem_named(model)

    def comparisons():
        for check, own in sorted(checks_for(problem), key=lambda x: x[0].simulates):
            yield from check.run(Context(own, check.seeds(1, own), 1))
        yield from internal_errors(Theory(problem), "")

    verdicts = (x.verdict(MOST_TESTS) for x in comparisons())
    return next((x.name for x in verdicts if x.status == "failed"), "")


def catcher(subject):
    """The check that fails for a slip, or for a model without any. A crash is no verdict."""
    words = [subject] if isinstance(subject, str) else [subject.model, str(ALL.index(subject))]
    with tempfile.TemporaryDirectory() as empty:
        # The compiled code in the usual cache has no slip, and must never get one.
        cache = {"FWSYM_CACHE": empty} if getattr(subject, "path", "") in COMPILED else {}
        finished = subprocess.run(
            [sys.executable, __file__, *words],
            env=os.environ | cache,
            capture_output=True,
            text=True,
            timeout=900,
        )
    assert finished.returncode == 0, finished.stderr
    return finished.stdout.strip()


if __name__ == "__main__" and len(sys.argv) > 1:
    if len(sys.argv) > 2:
        plant(ALL[int(sys.argv[2])])
    print(first_failure(sys.argv[1]))
elif __name__ == "__main__":
    with ThreadPoolExecutor(2) as pool:
        found = list(pool.map(catcher, ALL))
    print(*(f"{x}\n    {y or 'SURVIVES'}" for x, y in zip(ALL, found, strict=True)), sep="\n")
    print(f"{sum(map(bool, found))} of {len(ALL)} are caught")
