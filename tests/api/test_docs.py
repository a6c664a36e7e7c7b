"""The examples in docs and docstrings run, and the generated pages are current."""

import doctest
import importlib
import json
import pkgutil
import re
import shlex

import pytest

import fwsym

from helpers import (
    ROOT,
)

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
SLOW_PAGES = ("checks.md", "own-results.md", "simulation.md", "speed.md")
FLAGS = doctest.ELLIPSIS | doctest.NORMALIZE_WHITESPACE


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.slow
def test_docstrings():
    modules = pkgutil.walk_packages(fwsym.__path__, "fwsym.")
    found = [
        doctest.testmod(x, optionflags=FLAGS)
        for x in [fwsym, *(importlib.import_module(x.name) for x in modules)]
    ]
    assert sum(x.attempted for x in found) > 15
    assert sum(x.failed for x in found) == 0


@pytest.mark.parametrize(
    "page",
    [
        pytest.param(x, id=x.name, marks=[pytest.mark.slow] * (x.name in SLOW_PAGES))
        for x in PAGES
        if blocks(x, "pycon") or blocks(x, "console")
    ],
)
def test_examples(page, cli, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples = doctest.DocTestParser().get_doctest(
        "\n".join(blocks(page, "pycon")), {}, page.name, None, 0
    )
    assert doctest.DocTestRunner(optionflags=FLAGS).run(examples).failed == 0
    for block in blocks(page, "console"):
        for command, expected in re.findall(
            r"^\$ fwsym (.*)\n((?:[^$].*\n)*)", block, re.MULTILINE
        ):
            printed = cli(*shlex.split(command)).stdout
            assert printed
            assert doctest.OutputChecker().check_output(expected, printed, FLAGS), printed


def test_links_lead_somewhere():
    for page in PAGES:
        for target in re.findall(
            r"\]\(([\w./-]+\.\w+|[\w./-]+/)(?:#[\w-]+)?\)", page.read_text(encoding="utf-8")
        ):
            assert (page.parent / target).exists(), (page.name, target)


@pytest.mark.parametrize(
    "name", ["results.md", "corrections.md", pytest.param("gallery.md", marks=pytest.mark.slow)]
)
def test_generated_pages_are_current(name, monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs")
    text = importlib.import_module("generate").page(name)
    assert (ROOT / "docs" / name).read_text(encoding="utf-8") == text, "run `make docs`"


def test_notebooks_are_small_run_and_use_public_names():
    notebooks = sorted((ROOT / "notebooks").glob("*.ipynb"))
    assert len(notebooks) == 10
    for path in notebooks:
        cells = [
            x
            for x in json.loads(path.read_text(encoding="utf-8"))["cells"]
            if x["cell_type"] == "code"
        ]
        source = ["".join(cell["source"]) for cell in cells]
        assert path.stat().st_size < 300_000
        assert all(cell["execution_count"] for cell in cells)
        assert "assert " in source[-1]
        assert all(x.get("name") != "stderr" for cell in cells for x in cell["outputs"])
        assert not re.search(r"\._[a-z]|(from|import) fwsym\.(?!symbols)", "\n".join(source))
