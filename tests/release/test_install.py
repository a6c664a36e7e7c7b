"""A wheel and a git URL work outside the checkout, beside a user's own simulate.py."""

import json
import subprocess
import sys
import tomllib
import zipfile

import pytest

from helpers import (
    ROOT,
)

pytestmark = pytest.mark.slow


def run(*words, **options):
    return subprocess.run(
        list(map(str, words)), check=True, capture_output=True, text=True, **options
    ).stdout


def install(requirement, folder, *more):
    run(sys.executable, "-m", "venv", folder / "venv")
    run(folder / "venv/bin/pip", "install", requirement, *more)
    (folder / "simulate.py").write_text("raise SystemExit('the wrong simulate was imported')")
    return folder / "venv/bin"


@pytest.mark.wheel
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


@pytest.mark.long
def test_a_git_url_installs(tmp_path):
    program = install(f"git+{ROOT.as_uri()}", tmp_path) / "fwsym"
    assert run(program, "eval", "island.width_eq", "N=20", "m=0.2", cwd=tmp_path) == "1.9\n"
    assert "width" in run(
        program, "simulate", "island", "N=2", "m=1", "s=0", "--time=1", cwd=tmp_path
    )


@pytest.mark.long
@pytest.mark.skipif(sys.version_info >= (3, 12), reason="old wheels exist for the oldest Python")
def test_the_lowest_declared_versions_work(tmp_path):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["cluster"]
    assert all(">=" in requirement for requirement in declared)
    lowest = [requirement.replace(">=", "==") for requirement in declared]
    run("git", "clone", ROOT, tmp_path / "clone")
    tools = install(f"-e{tmp_path / 'clone'}", tmp_path, "pytest", "hypothesis", *lowest)
    for command in (
        "report",
        "list",
        "show",
        "eval",
        "audit",
        "simulate",
        "check",
        "figures",
        "kernel",
    ):
        assert command in run(tools / "fwsym", "--help")
        assert "Usage" in run(tools / "fwsym", command, "--help")
    tested = subprocess.run(
        [
            tools / "pytest",
            "-q",
            "-m",
            "",
            "-k",
            "(not (slow or manual) or cluster) and not of_eon",  # which is not installed here
            "-Wignore::DeprecationWarning",
        ],
        cwd=tmp_path / "clone",
        capture_output=True,
        text=True,
    )
    assert tested.returncode == 0, tested.stdout[-5000:]
