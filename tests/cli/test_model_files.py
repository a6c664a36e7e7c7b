"""A user's model in a Python file, on the command line."""

import json
import shutil
from pathlib import Path

import matplotlib.image
import pytest
from typer.testing import CliRunner

import fwsym
from fwsym.cli import app
from fwsym.output.pictures import lasting_history

from helpers import (
    ROOT,
)

OUTBREAK = """
import fwsym
from zoo import EPIDEMIC as model, OUTBREAK
print("chatter")
start, habitat = OUTBREAK["start"], fwsym.Box(12)
if __name__ == "__main__":
    raise SystemExit("this part is not for fwsym")
"""


@pytest.fixture
def fwsym_says(tmp_path, monkeypatch):
    """Runs a command in this process, beside some model files."""
    monkeypatch.chdir(tmp_path)
    shutil.copy(ROOT / "tests" / "zoo.py", tmp_path)
    (tmp_path / "outbreak.py").write_text(OUTBREAK)
    return lambda line: CliRunner().invoke(app, line.split(), catch_exceptions=False).stdout


def test_list_show_and_eval(fwsym_says):
    assert "No Z_bessel" in fwsym_says("list zoo.py:EXCLUSION")
    assert (
        fwsym_says("show zoo.py:STONES width_eq --latex") == "B_{\\mathrm{eq}} = \\frac{N m}{2}\n"
    )
    assert fwsym_says("eval zoo.py:STONES width N=10 m=0.2 t=0,100") == "0\n0.737289744164\n"
    assert "d⟨I_i⟩/dt" in fwsym_says("show outbreak.py mean_equation")


def test_simulate_takes_the_files_setting_unless_options_replace_it(fwsym_says):
    found = json.loads(
        fwsym_says("simulate outbreak.py N=5 --time 1e-9 --samples 1 --replicas 2 --json")
    )
    assert (found["species"], found["total"]["mean"]) == (["S", "I"], [[60, 2]])
    assert " 15 ± 0" in fwsym_says("simulate outbreak.py N=5 --time 1e-9 --box 3 --replicas 2")
    swept = fwsym_says(
        "simulate zoo.py:STONES N=4 m=1 s=0,1 --time 1 --patch 3,1 --method deterministic --json"
    )
    assert json.loads(swept)["points"][0]["total"]["mean"][-1] == pytest.approx(4)


@pytest.mark.parametrize(
    "words", ["outbreak.py N=5", "zoo.py:PLANE N=1 m=1 s=0 --box 9x6 --mixed 0.5"]
)
def test_a_picture_is_drawn_and_replaces_no_file_of_the_users(fwsym_says, words):
    command = f"simulate {words} --time 3 --replicas 2 --seed 1 --picture"
    fwsym_says(f"{command} history.png")
    assert matplotlib.image.imread("history.png").std() > 0.1
    Path("mine.png").write_text("my own")
    with pytest.raises(ValueError, match=r"mine\.png"):
        fwsym_says(f"{command} mine.png")
    assert Path("mine.png").read_text() == "my own"


@pytest.mark.parametrize(
    ("source", "command", "message"),
    [
        ("x = (", "list mine.py", "mine.py, line 1"),
        ("\n1 / 0", "list mine.py", "line 2: ZeroDivisionError"),
        ("import sys; sys.exit(0)", "list mine.py", "SystemExit"),
        ("from zoo import STONES; habitat = 50", "list mine.py", "habitat must be a box"),
        ("x\0", "list mine.py", "UTF-16"),
        ("x = 1", "list mine.py", "defines no model"),
        ("", "list absent.py", "no file absent.py"),
        ("", "list zoo.py", "name one, as in zoo.py:STONES"),
        ("", "list zoo.py:STONE", "did you mean 'STONES'"),
        ("", "eval zoo.py:STONES N=1", "name a result"),
        ("", "simulate outbreak.py --time 1", "missing a value for N"),
        ("", "simulate outbreak.py N=2 --time 1 --patch 1", "for one species"),
        ("", "simulate island N=2 m=1 s=0 --time 1 --picture x.jpg", "must end in"),
        ("", "check --box 5", "needs a model"),
    ],
)
def test_faults_get_one_message(fwsym_says, source, command, message):
    Path("mine.py").write_text(source)
    with pytest.raises(ValueError, match=message):
        fwsym_says(command)


@pytest.mark.slow
@pytest.mark.parametrize(
    "words",
    [
        "outbreak.py N=20",
        "zoo.py:PLANE N=2 m=1 s=0.1 --box 16x16 --patch 2",
        "zoo.py:EXCLUSION D=1",
    ],
)
def test_check_and_report(fwsym_says, words):
    fwsym_says(f"report {words} -o out")
    checks = json.loads(Path("out/checks.json").read_text())
    assert checks["passed"] and checks == json.loads(fwsym_says(f"check {words} --json"))
    assert Path("out/report.pdf").exists() or not shutil.which("pdflatex")


@pytest.mark.parametrize("spelling", ["lambda", "lam", "λ"])
def test_a_parameter_may_be_called_lambda(fwsym_says, spelling):
    rate = "sympy.Symbol('lambda') * (1 - n[i])"
    Path("mine.py").write_text(
        f"from zoo import *\nmodel = fwsym.LatticeModel(up={rate}, down=0, capacity=1)"
    )
    command = f"simulate mine.py {spelling}=1e9 --box 5 --patch 0 --time 1 --replicas 1 --json"
    assert json.loads(fwsym_says(command))["total"]["mean"][-1] == 5


def test_a_patch_lies_amid_its_box_and_its_picture_shows_a_survivor(fwsym_says):
    start = fwsym_says(
        "simulate island N=5 m=1 s=0 --box 21 --patch 1,1,1 --time 0 --replicas 1 --json"
    )
    assert json.loads(start)["tip"]["mean"] == [12]
    history, shown = lasting_history(
        fwsym.IslandModel(N=9, m=1, s=0.1), 30, 1, start=fwsym.Patch([1])
    )
    assert history["n"][-1].any() and shown.startswith("The first history to survive")
