import csv
import json
import os

import pytest

from fwsym.cli.console import _spelt
from fwsym.output.study import Scale, Study
from fwsym.paper.figures import FIGURES, PAPER, WITH_FINDINGS
from fwsym.support.outputs import looks_like_ours

from helpers import (
    ROOT,
)

ISLAND = ["simulate", "island", "N=20", "m=0.2"]


def test_eval_prints_json(cli):
    finished = cli("eval", "island.width", "N=20", "m=0.2", "t=1e3", "--json")
    assert json.loads(finished.stdout) == {"value": pytest.approx(1.6213477985)}


@pytest.mark.parametrize("model", ["island N=5 m=0.2", "geometric lam=0.5", "sfkpp N=5 m=0.2"])
def test_simulate_prints_only_json(cli, model):
    found = json.loads(
        cli(
            "simulate", *model.split(), "s=0", "--time=7", "--replicas=50", "--seed=1", "--json"
        ).stdout
    )
    assert found["time"][-1] == 7
    assert found["events"] > 0
    assert found["seconds"] > 0
    for name in ("displacement", "variance", "width"):
        assert len(found[name]["mean"]) == len(found[name]["stderr"]) == len(found["time"])


def test_a_sweep_of_single_replicas_is_still_strict_json(cli):
    printed = cli(*ISLAND, "s=0.5,0", "--time=3", "--replicas=1", "--json").stdout
    points = json.loads(printed, parse_constant=pytest.fail)["points"]
    assert [point["s"] for point in points] == [0.5, 0]
    assert points[0]["width"]["stderr"][0] is None


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["eval", "island.width", "N=20", "m=2", "t=1"], "0 < m ≤ 1"),
        (["eval", "island.width", "N=__import__('os')"], "must be a number"),
        (["eval", "island.width", "N"], "NAME=VALUE"),
        (["show", "width_eq"], "island.width_eq"),
        (["list", "iland"], "did you mean 'island'"),
        ([*ISLAND, "--time=1"], "missing a value for s"),
        ([*ISLAND, "s=0", "--time=-1"], "time must be"),
        (["simulate", "iland", "--time=1"], "did you mean 'island'"),
        (["kernel", "missing.csv"], "no such file"),
        (["figures", "--scale=huge"], "paper, quick"),
        (["report", "-o", __file__], "cannot write"),
    ],
)
def test_bad_input_exits_with_one_message(cli, tmp_path, words, message):
    finished = cli(*words, cwd=tmp_path)
    assert (finished.returncode, finished.stdout) == (2, "")
    assert message in finished.stderr
    assert finished.stderr.count("\n") == 1


def test_a_console_without_greek_loses_no_meaning(cli):
    environment = os.environ | {"PYTHONIOENCODING": "cp1252"}
    finished = cli("eval", "island.speed_weak", "N=2", "m=1", "s=-2", env=environment)
    assert "above -1" in finished.stderr
    assert "".join(map(_spelt, "κ²≤ℓΔé")) == "kappa^2<=ellDeltae"
    sources = (path for x in ("fwsym", "derivations") for path in (ROOT / x).rglob("*.py"))
    ours = set().union(*(path.read_text(encoding="utf-8") for path in sources))
    unspelt = {x for x in ours if not x.isascii() and "\\" in _spelt(x)}
    assert unspelt <= set("ßæÆøØœŒłŁıÞþÐðĐđƀ")  # listed for LaTeX, and never printed


@pytest.mark.parametrize(
    "name",
    [
        pytest.param(
            x,
            marks=[pytest.mark.slow] * (x not in ("Zp", "variance"))
            + [pytest.mark.long] * (x == "large-demes"),
        )
        for x in FIGURES
    ],
)
def test_each_figure_comes_with_its_data(tmp_path, name):
    tiny = Scale((50, 100), (4, 2e3), 8, (50, 100), 3, 1e6, (200, 30), (100, 20), 0.05, 1, 0.1, 4)
    sheet = FIGURES[name](Study(tiny, 1))
    sheet.save(tmp_path / name)
    assert bool(sheet.findings) == (name in WITH_FINDINGS)
    if sheet.findings:
        (tmp_path / f"{name}.txt").write_text("\n".join([*sheet.findings, ""]), encoding="utf-8")
    assert all(looks_like_ours(path, path.read_bytes()) for path in tmp_path.iterdir())
    with (tmp_path / f"{name}.csv").open(encoding="utf-8") as file:
        assert {row["kind"] for row in csv.DictReader(file)} == {"simulation", "theory"}
    assert (tmp_path / f"{name}.pdf").read_bytes().startswith(b"%PDF")
    assert (tmp_path / f"{name}.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.long
@pytest.mark.slow
def test_the_quick_figures_are_drawn_and_resume(cli, tmp_path):
    assert cli("figures", "-o", tmp_path).returncode == 0
    assert {path.stem for path in tmp_path.glob("*.pdf")} == set(PAPER)
    runs = {path: path.stat().st_mtime_ns for path in tmp_path.rglob("*.nc")}
    assert cli("figures", "-o", tmp_path, "--only", "Zp").returncode == 0
    assert runs == {path: path.stat().st_mtime_ns for path in runs}


def test_a_built_in_model_has_more_than_the_papers_results(cli):
    found = cli("eval", "island.mean_field_speed", "N=1e6", "m=0.5", "s=0.02")
    assert float(found.stdout) == pytest.approx((2 * 0.5 * 0.02 * 1.02) ** 0.5)
