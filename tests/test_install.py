"""A wheel and a git URL work outside the checkout, beside a user's own simulate.py."""

import json
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
pytestmark = pytest.mark.slow


def run(*words, **options):
    return subprocess.run(
        list(map(str, words)), check=True, capture_output=True, text=True, **options
    ).stdout


def install(requirement, folder):
    run(sys.executable, "-m", "venv", folder / "venv")
    run(folder / "venv/bin/pip", "install", requirement)
    (folder / "simulate.py").write_text("raise SystemExit('the wrong simulate was imported')")
    return folder / "venv/bin"


def test_a_wheel_built_without_the_symlinks_writes_the_report(tmp_path):
    run("git", "-c", "core.symlinks=false", "clone", ROOT, tmp_path / "clone")
    run(sys.executable, "-m", "build", "--outdir", tmp_path, tmp_path / "clone")
    (wheel,) = tmp_path.glob("*.whl")
    names = zipfile.ZipFile(wheel).namelist()
    assert {name.split("/")[0].split("-")[0] for name in names} == {"fwsym"}
    sources = run(
        "git", "ls-files", "fwsym/*.py", "derivations/*.py", "simulate/*.py", cwd=ROOT
    ).split()
    assert sum(name.endswith(".py") for name in names) == len(sources)
    run(install(wheel, tmp_path) / "python", "-m", "fwsym", "report", "-o", "out", cwd=tmp_path)
    assert json.loads((tmp_path / "out/checks.json").read_text())["passed"]


def test_a_git_url_installs(tmp_path):
    program = install(f"git+{ROOT.as_uri()}", tmp_path) / "fwsym"
    assert run(program, "eval", "island.width_eq", "N=20", "m=0.2", cwd=tmp_path) == "1.9\n"
    assert "width" in run(
        program, "simulate", "island", "N=2", "m=1", "s=0", "--time=1", cwd=tmp_path
    )
