import gc
import subprocess
import sys

import pytest
from hypothesis import HealthCheck, settings

import fwsym
from fwsym.symbols import N, i, m, n, s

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


@pytest.fixture(scope="session")
def cli():
    def run(*words, **options):
        command = [sys.executable, "-m", "fwsym", *map(str, words)]
        return subprocess.run(command, capture_output=True, text=True, timeout=900, **options)

    return run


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
