import gc
import random

import pytest
from hypothesis import HealthCheck, settings

import fwsym
from fwsym.symbols import N, i, m, n, s

from command import finished

gc.set_threshold(50_000)  # as the command does, since SymPy makes many objects that last
settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    max_examples=25,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")
pytest.register_assert_rewrite("helpers")

SAMPLED_TESTS, SAMPLED_ERRORS = 8, 3  # the second for each group of results


def pytest_addoption(parser):
    parser.addoption(
        "--sample", metavar="SEED", help="Run a sample of the slow tests and of the planted errors."
    )
    parser.addoption(
        "--store-notebooks", action="store_true", help="Keep the outputs of the tutorials that run."
    )


@pytest.hookimpl(trylast=True)
def pytest_collection_modifyitems(config, items):
    """A sample always has the tests that thin out their own cases, and starts with the wheel."""
    if (seed := config.getoption("sample")) is not None:
        always = [x for x in items if "thinned" in x.fixturenames or x.get_closest_marker("wheel")]
        rest = [x for x in items if x not in always and not x.get_closest_marker("long")]
        drawn = random.Random(seed).sample(rest, min(SAMPLED_TESTS, len(rest)))
        config.hook.pytest_deselected(items=[x for x in items if x not in always + drawn])
        items[:] = [x for x in items if x in always + drawn]
    items.sort(key=lambda x: not x.get_closest_marker("wheel"))


@pytest.fixture
def thinned(request):
    """Gives all of some cases, or in a sample a few of them."""
    seed = request.config.getoption("sample")

    def chosen(cases):
        cases = list(cases)
        draw = random.Random(f"{seed} {request.node.name}")
        return cases if seed is None else draw.sample(cases, min(SAMPLED_ERRORS, len(cases)))

    return chosen


@pytest.fixture(scope="session")
def cli():
    return finished


@pytest.fixture(scope="session")
def moran():
    """A Moran model with any pool of parents, and any factors on its two rates."""

    def model(parent=None, gain=1 + s, loss=1, capacity=N):
        if parent is None:
            parent = (1 - m) * n[i] + m * (n[i - 1] + n[i + 1]) / 2
        return fwsym.LatticeModel(
            up=gain * (capacity - n[i]) * parent / capacity,
            down=loss * n[i] * (capacity - parent) / capacity,
            capacity=capacity,
        )

    return model


@pytest.fixture
def read(tmp_path):
    def measurement(content, **options):
        path = tmp_path / "distances.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return fwsym.read_kernel(path, **options)

    return measurement
