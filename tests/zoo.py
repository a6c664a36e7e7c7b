"""Standard models of the field, as events."""

import sympy

import fwsym
from fwsym import Event
from fwsym.symbols import D, N, i, j, m, n, s

SIDES = (-1, 1)
S, I = fwsym.species("S I")  # noqa: E741
A, B = fwsym.species("A B")
MEET = n[i] * (N - n[i]) / N


def drift(advantage=s):
    return [Event((1 + advantage) * MEET, {n[i]: +1}), Event(MEET, {n[i]: -1})]


def swap(rate, distance, size=N):
    return Event(rate * n[i] * (size - n[i + distance]) / size, {n[i]: -1, n[i + distance]: +1})


def hops(species, rate):
    return [Event(rate * species[i], {species[i]: -1, species[i + d]: +1}) for d in SIDES]


def three_types():
    """The third type is whatever A and B leave of a deme."""
    here = {x: x[i] for x in (A, B)} | {None: N - A[i] - B[i]}
    parent = {x: (1 - m) * x[i] + m * (x[i - 1] + x[i + 1]) / 2 for x in (A, B)}
    parent[None] = N - parent[A] - parent[B]
    return [
        Event(here[old] * parent[new] / N, {x[i]: k for x, k in ((old, -1), (new, +1)) if x})
        for old in here
        for new in here
        if old is not new
    ]


SWAPS = [swap(m / 2, d) for d in SIDES]
STONES = fwsym.LatticeModel(events=drift() + SWAPS, capacity=N)
EXCLUSION = fwsym.LatticeModel(events=[swap(D, d, 1) for d in SIDES], capacity=1)
EPIDEMIC = fwsym.LatticeModel(
    events=[
        Event(2 * S[i] * I[i] / N, {S[i]: -1, I[i]: +1}),
        Event(0.4 * I[i], {I[i]: -1}),
        *hops(I, 0.5),
    ],
    scale=N,
)
OUTBREAK = {"start": fwsym.Patch({I: [2]}, around={S: N}), "observe": {"contacts": S[i] * I[i]}}
THREE_TYPES = fwsym.LatticeModel(events=three_types(), capacity=N)
CLINE = fwsym.LatticeModel(
    events=drift(sympy.Piecewise((s, i <= 30), (-s, True))) + SWAPS, capacity=N
)
_NEAR = (n[i - 1] + n[i + 1]) / 2
NORMALISED = fwsym.LatticeModel(
    up=(N - n[i]) * (1 + s) * _NEAR / (N + s * _NEAR),
    down=n[i] * (N - _NEAR) / (N + s * _NEAR),
    capacity=N,
)
_PARENT = (1 - m) * n[i, j] + m * sum(n[i + d, j] + n[i, j + d] for d in SIDES) / 4
PLANE = fwsym.LatticeModel(
    up=(1 + s) * (N - n[i, j]) * _PARENT / N, down=n[i, j] * (N - _PARENT) / N, capacity=N
)


BOOST = sympy.Symbol("B", real=True)
_SHARE = n[i] / N
_POOL = (1 - m) * _SHARE + m * (n[i - 1] + n[i + 1]) / (2 * N)


def demes(gain, loss=0, pool=_POOL):
    """Moran demes in which selection adds to the chance that a newcomer is a mutant, or wild."""
    return fwsym.LatticeModel(
        up=(N - n[i]) * (pool + gain), down=n[i] * (1 - pool + loss), capacity=N
    )


COOPERATORS = demes(s * _SHARE * (1 + BOOST * _SHARE))
THRESHOLD = sympy.Symbol("a", positive=True)
BISTABLE = demes(s * (1 - THRESHOLD) * _SHARE**2, s * THRESHOLD * (1 - _SHARE) ** 2)
_UPSTREAM = (1 - m) * _SHARE + m * n[i + 1] / N
RIVER = demes(s * _UPSTREAM, pool=_UPSTREAM)
INFECTED = fwsym.Step(behind={I: N}, ahead={S: N})


def crowded(species, birth, death, hop):
    """Births, deaths and hops, at these rates for each individual."""
    rates = ((birth, +1), (death, -1))
    return [
        *(Event(x * species[i], {species[i]: k}) for x, k in rates if x != 0),
        *hops(species, hop),
    ]


MUTATION = sympy.Symbol("mu", nonnegative=True)
# A slow invader throws off a fast one.
MUTATING = fwsym.LatticeModel(
    events=[
        *crowded(A, 0.2, 0.2 * A[i] / N, 0.5),
        *crowded(B, 1, B[i] / N, 0.5),
        Event(MUTATION * A[i], {B[i]: +1}),
    ],
    scale=N,
)


NU = sympy.Symbol("nu", nonnegative=True)
BIRTH, DEATH = sympy.symbols("b d", positive=True)
LINE = {(1,): m / 2, (-1,): m / 2}
SQUARE = dict.fromkeys([(1, 0), (-1, 0), (0, 1), (0, -1)], m / 4)


def _at(species, offset):
    return species[tuple(x + d for x, d in zip((i, j), offset, strict=False))]


def stepping_stones(steps=LINE, mutation=(NU, NU), swaps=False, size=N):
    """Moran demes that take parents from these offsets, or swap individuals with them."""
    here = _at(n, [0] * len(next(iter(steps))))
    near = {_at(n, offset): rate for offset, rate in steps.items()}
    parent = here if swaps else here + sum(rate * (x - here) for x, rate in near.items())
    return fwsym.LatticeModel(
        up=(size - here) * (parent / size + mutation[0]),
        down=here * (1 - parent / size + mutation[1]),
        events=[
            Event(rate * here * (size - x) / size, {here: -1, x: +1})
            for x, rate in near.items()
            if swaps
        ],
        capacity=size,
    )


def logistic(steps=LINE):
    here = _at(n, [0] * len(next(iter(steps))))
    return fwsym.LatticeModel(
        up=BIRTH * here,
        down=here * (DEATH + (here - 1) / N),
        events=[Event(D * here, {here: -1, _at(n, x): +1}) for x in steps],
        scale=N,
    )


BRUSSELATOR = fwsym.LatticeModel(
    events=[
        Event(N, {A[i]: +1}),
        Event(A[i], {A[i]: -1}),
        Event(BIRTH * A[i], {A[i]: -1, B[i]: +1}),
        Event(A[i] * (A[i] - 1) * B[i] / N**2, {A[i]: +1, B[i]: -1}),
        *hops(A, 0.2),
        *hops(B, D),
    ],
    scale=N,
)
REACTANTS = fwsym.Mixed({A: 1, B: 1})

RECOVERY, CAPACITY = sympy.symbols("r c", positive=True)
SIS = fwsym.LatticeModel(
    up=BIRTH * n[i] * (N - n[i]) / N,
    down=RECOVERY * n[i],
    events=[swap(D, x) for x in SIDES],
    capacity=N,
)
TWO_OF_SIS = fwsym.LatticeModel(
    events=[
        Event(BIRTH * S[i] * I[i] / N, {S[i]: -1, I[i]: +1}),
        Event(RECOVERY * I[i], {I[i]: -1, S[i]: +1}),
        *hops(S, D),
        *hops(I, sympy.Symbol("d", positive=True)),
    ],
    scale=N,
)
SATIATED = fwsym.LatticeModel(
    events=[
        *crowded(A, 1, A[i] / (CAPACITY * N), D),
        *crowded(B, 0, DEATH, D),
        Event(BIRTH * A[i] * B[i] / (N + A[i]), {A[i]: -1, B[i]: +1}),
    ],
    scale=N,
)
