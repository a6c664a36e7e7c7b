"""Damaged files, full disks and limits on memory end in a message, and never in a crash."""

import errno
import os
import resource
import shutil
import subprocess
import sys
from pathlib import Path

import h5py
import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import fwsym
from fwsym.runs.storage import damage
from fwsym.simulate.ensemble.plan import FORMAT_VERSION
from fwsym.support import memory

from helpers import (
    DATA,
)

MODEL = fwsym.IslandModel(N=10, m=0.25, s=0.01)
SMALL = {"times": [5, 20], "replicas": 300, "seed": 1}
GIB = 2**30


def python(program, *words, limit=None, **environment):
    return subprocess.run(
        [sys.executable, "-c", program, *map(str, words)],
        env=os.environ | {name: str(value) for name, value in environment.items()},
        preexec_fn=limit and (lambda: resource.setrlimit(limit[0], (limit[1], limit[1]))),
        capture_output=True,
        text=True,
        timeout=300,
    )


def test_damaged_and_newer_files_are_named(tmp_path):
    path = tmp_path / "run.nc"
    fwsym.run(MODEL, output=path, **SMALL)
    with h5py.File(path, "r+") as file:
        file.attrs["note"] = "an edit that changes no number"
    assert fwsym.load(path).note == "an edit that changes no number"
    with h5py.File(path, "r+") as file:
        file["width"][0] += 1
    with pytest.raises(ValueError, match="checksum"):
        fwsym.load(path)
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="upgrade fwsym"):
        fwsym.load(path)
    path.write_bytes(path.read_bytes()[:3000])
    with pytest.raises(ValueError, match="damaged"):
        fwsym.load(path)


def test_any_changed_byte_of_a_new_file_is_found(tmp_path):
    path = tmp_path / "run.nc"
    data = fwsym.run(MODEL, output=path, **SMALL)
    xr.testing.assert_equal(xr.load_dataset(path), data)  # other readers ignore the seal
    content = path.read_bytes()
    for place in range(0, len(content) - 80, 97):
        assert damage(content[:place] + bytes([content[place] ^ 1]) + content[place + 1 :])


def test_no_zeroed_sector_of_an_old_file_hangs_or_misleads(tmp_path):
    """In another process, since a hang within HDF5 could not be interrupted."""
    program = """
import pathlib, sys, fwsym
source, path = map(pathlib.Path, sys.argv[1:])
content, whole = source.read_bytes(), fwsym.load(source)
for start in range(0, len(content), 512):
    path.write_bytes((content[:start] + bytes(512) + content[start + 512 :])[: len(content)])
    try:
        assert fwsym.load(path).identical(whole)
    except ValueError as error:
        print(error)
"""
    finished = python(program, DATA / "format-1-finished.nc", tmp_path / "run.nc")
    assert finished.returncode == 0, finished.stderr
    assert "holds its texts" in finished.stdout
    assert all("run.nc is damaged" in line for line in finished.stdout.splitlines())


@given(
    lengths=st.lists(st.sampled_from([0, 1, 8, 999, 2016, 4040, 4056, 4064, 70_001]), max_size=6)
)
def test_a_whole_file_is_never_taken_for_damaged(tmp_path, lengths):
    path = Path(shutil.copy(DATA / "format-1-finished.nc", tmp_path))
    for number, length in enumerate(lengths):
        with h5py.File(path, "r+") as file:
            file.attrs[f"note{number % 2}"] = "x" * length
    assert damage(path.read_bytes()) is None


@pytest.mark.slow
def test_a_full_disk_is_named_and_the_checkpoint_survives(tmp_path):
    path = Path(shutil.copy(DATA / "format-1-unfinished.nc", tmp_path))
    program = f"import fwsym, sys; fwsym.run(fwsym.{MODEL!r}, output=sys.argv[1], **{SMALL})"
    fwsym.run(MODEL, **SMALL)  # fills the cache
    finished = python(program, path, limit=(resource.RLIMIT_FSIZE, 8192))
    assert finished.returncode == 1
    assert finished.stderr.endswith(f"cannot write {path}: {os.strerror(errno.EFBIG)}\n")
    assert fwsym.load(path).replicas == 100
    assert list(tmp_path.iterdir()) == [path]


@pytest.mark.slow
def test_a_damaged_full_or_unwritable_cache_is_survived(tmp_path):
    program = (
        "import numpy; from fwsym.simulate.native.streams import open_stream as f; "
        "print(f(numpy.ones(3, 'u8'), 0)[3], sum(f.stats.cache_hits.values()))"
    )

    def output(cache, **options):
        return python(program, FWSYM_CACHE=cache, **options).stdout.split()

    compiled, loaded = ["25", "0"], ["25", "1"]
    assert output(tmp_path, limit=(resource.RLIMIT_FSIZE, 1024)) == compiled
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]
    assert output(tmp_path) == compiled
    (file,) = tmp_path.rglob("*.nbc")
    content = file.read_bytes()
    file.write_bytes(content[:1024] + bytes(4096) + content[5120:])
    assert [output(tmp_path), output(tmp_path)] == [compiled, loaded]
    assert output(file / "not a folder") == compiled


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/slurm/job/step",
            {
                "slurm/job/step/memory.max": "max",
                "slurm/job/memory.max": GIB,
                "slurm/job/memory.current": GIB * 7 // 8,
                "slurm/job/memory.stat": f"anon 1\ninactive_file {GIB // 8}",
            },
        ),
        (
            "5:cpu:/other\n4:memory:/docker/unseen",
            {"memory/memory.limit_in_bytes": GIB, "memory/memory.usage_in_bytes": GIB * 3 // 4},
        ),
    ],
)
def test_a_jobs_limit_on_memory_is_heeded(tmp_path, monkeypatch, membership, files):
    for name, content in (files | {"cgroup": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "CGROUPS", tmp_path)
    monkeypatch.setattr(memory, "MEMBERSHIP", tmp_path / "cgroup")
    assert fwsym.run(MODEL, workers=2, **SMALL).replicas == 300
    with pytest.raises(ValueError, match=r"0\.25 GiB are free under this job's"):
        fwsym.run(MODEL, times=np.arange(1e5), workers=2)
    with pytest.raises(ValueError, match="this sweep needs"):
        fwsym.sweep(MODEL, {"s": range(10_000)}, times=[1])


@pytest.mark.skipif(sys.platform != "linux", reason="the limits are read on Linux")
@pytest.mark.parametrize(
    ("kind", "flag"), [(resource.RLIMIT_AS, "-v"), (resource.RLIMIT_DATA, "-d")]
)
def test_ulimit_is_heeded(kind, flag):
    program = "import fwsym.support.memory as m; m.refuse_if_too_large(2**28, 'it', 'ask for less')"
    assert f"free under ulimit {flag}" in python(program, limit=(kind, 2**28)).stderr


def test_a_sweep_of_a_million_points_is_refused():
    over = {"N": range(1, 101), "m": np.linspace(0.01, 1, 100), "s": range(100)}
    with pytest.raises(ValueError, match="1,000,000 points"):
        fwsym.sweep(MODEL, over, times=[1])


@pytest.mark.slow
@pytest.mark.parametrize(
    "change",
    ["caching.FunctionCache.__init_subclass__ = None", "caching.Cache.__init__ = lambda *x: None"],
)
def test_a_numba_whose_private_names_differ_runs_without_the_cache(tmp_path, change):
    program = (
        f"import numba, numpy; from numba.core import caching; {change}; "
        "from fwsym.simulate.native.streams import open_stream as f; "
        "print(f(numpy.ones(3, 'u8'), 0)[3])"
    )
    assert python(program, FWSYM_CACHE=tmp_path).stdout.split() == ["25"]
    assert not list(tmp_path.rglob("*.nbc"))


def test_without_numbas_compiler_there_is_still_the_theory():
    program = (
        "import fwsym; model = fwsym.IslandModel(N=21, m=0.2, s=0); "
        "print(fwsym.derive(model)['width_eq']()); fwsym.run(model, times=[1])"
    )
    finished = python(program, NUMBA_DISABLE_JIT=1)
    assert float(finished.stdout) == pytest.approx(2)
    assert "unset NUMBA_DISABLE_JIT" in finished.stderr


def test_a_file_without_its_labels_loads_but_does_not_resume(tmp_path):
    options = {"times": [1], "replicas": 4, "output": tmp_path / "run.nc"}
    model = fwsym.IslandModel(N=2, m=0.5, s=0)
    data = fwsym.run(model, **options)
    del data.attrs["seed"], data.attrs["model"]
    data.to_netcdf(options["output"], engine="h5netcdf")
    assert fwsym.load(options["output"]).equals(data)
    with pytest.raises(ValueError, match="lacks the attribute model"):
        fwsym.run(model, **options)
