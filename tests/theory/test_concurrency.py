"""Results on threads and in other processes."""

import multiprocessing
import pickle
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from functools import partial

import mpmath
import pytest

import fwsym
from fwsym.symbols import i, n

from zoo import STONES

WIDTH = fwsym.derive("island")["width"]


def width_at(time, width=WIDTH):
    return width(N=20, m=0.2, t=time, digits=15 + time)


def test_digits_on_threads_are_each_calls_own():
    times, before = range(10, 14), mpmath.mp.prec
    with ThreadPoolExecutor(2) as pool:
        found = pool.map(width_at, times)
        with mpmath.workdps(3):  # as another thread of the user's may
            found = list(found)
    assert found == [width_at(x) for x in times]
    assert {type(x) for x in found} == {mpmath.mpf}
    assert mpmath.mp.prec == before


@pytest.mark.parametrize(
    "theory",
    [
        fwsym.derive("island"),
        fwsym.derive(fwsym.IslandModel(N=4, m=0.5, s=0), initial=[2]),
        fwsym.derive(fwsym.KernelModel(fwsym.Kernel([3, 1]), s=0)),
        fwsym.derive(STONES.subs(N=5)),
    ],
    ids=["topic", "rough", "kernel", "own"],
)
def test_theories_and_results_survive_pickling(theory):
    made = [theory["width_eq"], theory.long_time("width", order=2), theory.sum_equation(1)]
    for result in [*made, theory.moment_equation(n[i])]:
        again = pickle.loads(pickle.dumps(result))
        assert (again.name, again.expr) == (result.name, result.expr)
    assert pickle.loads(pickle.dumps(theory)).definitions.keys() == theory.definitions.keys()


@pytest.mark.slow
def test_a_result_goes_to_a_process_pool():
    mixed = fwsym.derive(STONES.subs(N=5, m=0.2, s=0), start=fwsym.Mixed(0.5), habitat=fwsym.Box(4))
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        assert pool.submit(partial(width_at, width=WIDTH), 10).result() == width_at(10)
        assert pool.submit(mixed["decay_rate"]).result() == mixed["decay_rate"]()
