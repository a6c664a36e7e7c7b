"""One message that names the cause, and the valid range or the nearest name."""

import math

import pytest

import fwsym
from fwsym import Kernel
from fwsym.theory.theory import named_result

MODEL = fwsym.IslandModel(N=5, m=0.2, s=0)


def width(**arguments):
    return named_result("island.width")(**{"N": 20, "m": 0.2, "t": 1} | arguments)


def run(**options):
    return fwsym.run(MODEL, **{"times": [1]} | options)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: fwsym.IslandModel(m=0), "m must be in the range 0 < m ≤ 1, not 0"),
        (lambda: fwsym.IslandModel(N=2.5), "N must be a whole number"),
        (lambda: fwsym.IslandModel(N=True), "N must be a whole number"),
        (lambda: fwsym.IslandModel(N="20"), "N must be a whole number"),
        (lambda: fwsym.IslandModel(s=-1), "s must be a finite number above −1"),
        (lambda: fwsym.IslandModel(m=[0.1, 0.2]), "m must be a single number"),
        (lambda: fwsym.GeometricModel(lam=1), "0 ≤ lam < 1"),
        (lambda: MODEL.subs(M=3), "did you mean 'm'"),
        (lambda: width(t=[1, -2]), "t must be a finite number of at least 0, not -2"),
        (lambda: width(m=math.nan), "not nan"),
        (lambda: width(t=1j), "t must be"),
        (lambda: width(T=1), "did you mean 't'"),
        (lambda: width(t=[1, 2], N=[1, 2, 3]), "do not broadcast"),
        (lambda: width(digits=0), "digits must be"),
        (lambda: named_result("island.width")(N=2), "missing m, t"),
        (lambda: named_result("island.widht"), "did you mean 'island.width'"),
        (lambda: named_result("island.Z")(N=2, m=1, p=0.5, t=1), "p must be a whole number"),
        (
            lambda: named_result("island.Z_long_time")(N=2, m=1, p=0, t=0),
            "t must be a finite number above 0",
        ),
        (
            lambda: named_result("island.Z_bessel")(N=20, m=0.2, p=0, t=1e9),
            "'Z' is the same function",
        ),
        (lambda: named_result("island.Z_equation")(), "is an equation"),
        (lambda: named_result("kernel.offset")(dispersal_length=2), "needs a kernel"),
        (lambda: named_result("meanfield.speed")(D=1, mu=1, s=-0.5), "above 0"),
        (lambda: named_result("sfkpp.width_ratio")(N=1), "no finite value"),
        (lambda: fwsym.derive("islands"), "did you mean 'island'"),
        (lambda: fwsym.derive(fwsym.IslandModel), "expected a model"),
        (lambda: fwsym.derive(MODEL, initial=[6]), "from 0 to 5"),
        (lambda: fwsym.derive("island").long_time("Z", order=99), "too large"),
        (lambda: fwsym.run(fwsym.IslandModel(N=5), times=[1]), "missing a value for m, s"),
        (lambda: fwsym.check(fwsym.IslandModel(N=5)), "missing a value for m, s"),
        (lambda: fwsym.derive(MODEL, initial=[[3, 3], [1, 2]]), "one flat list"),
        (lambda: fwsym.derive(MODEL, initial=[[3, 3], [1]]), "each of initial"),
        (lambda: fwsym.derive(MODEL, initial={1: 3}), "each of initial"),
        (lambda: run(initial=[[3], [1]]), "one flat list"),
        (lambda: run(separations=[[0, 1], [2, 3]]), "one flat list"),
        (lambda: fwsym.sweep(MODEL, {"s": [[0, 1], [2, 3]]}, times=[1]), "one flat list"),
        (lambda: named_result("meanfield.kappa")(s=-0.5), "s must be at least 0"),
        (lambda: run(times=[2, 1]), "increasing order"),
        (lambda: run(times=[]), "at least 1"),
        (lambda: run(replicas=0), "replicas must be"),
        (lambda: run(seed=-1), "seed must be"),
        (lambda: run(workers=0), "workers must be"),
        (lambda: run(burn_in=1), "burn_in must be less"),
        (lambda: run(times=[1e30]), "centuries"),
        (lambda: run(profile=10**13), "GiB of memory"),
        (lambda: run(interval=1e-14), "GiB of memory"),
        (lambda: fwsym.run(fwsym.SfkppModel(D=1, a=0, b=1, dt=2), times=[1]), "dt must be at most"),
        (lambda: Kernel([0, 1, 0, 2]), "2 sublattices"),
        (lambda: Kernel([1, -1]), "each weight"),
        (lambda: Kernel({1: 2, -1: 1}), "symmetric"),
        (lambda: Kernel({0: 1, 1: 1}), "distance 0"),
        (lambda: Kernel.two_dt(5, 1), "infinite variance"),
        (lambda: Kernel.uniform(10**8), "1,000,000"),
        (lambda: Kernel.from_expression("__import__('os')"), "SymPy expression"),
    ],
)
def test_the_message_names_the_cause(call, message):
    with pytest.raises(ValueError, match=message):
        call()


def test_an_unknown_result_is_also_a_key_error():
    with pytest.raises(KeyError, match="width_eq"):
        fwsym.derive(MODEL)["width_equ"]
