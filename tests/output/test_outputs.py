"""No command replaces a file that is the user's."""

import errno
import os
import shutil
import subprocess
import sys
from pathlib import Path

import filelock
import pytest
from matplotlib.figure import Figure

import fwsym
from fwsym.checks.verdicts import Verdicts
from fwsym.output import pdf, report
from fwsym.output.documents import Opening, catalogue_of
from fwsym.paper.figures import draw
from fwsym.support.outputs import claim

from helpers import (
    DATA,
)

RELEASED = DATA / "output-0.1"
needs_tex = pytest.mark.skipif(not shutil.which("pdflatex"), reason="pdflatex is not installed")


@pytest.fixture
def model(monkeypatch):
    """One whose report is empty, and so is written at once."""
    parts = Opening("Title", "Words."), catalogue_of([], {}), [], Verdicts(())
    monkeypatch.setattr(report, "own_parts", lambda *given: parts)
    return fwsym.IslandModel()


@pytest.fixture
def fake_tex(tmp_path_factory, monkeypatch):
    def install(script):
        program = tmp_path_factory.mktemp("bin") / "pdflatex"
        program.write_text(f"#!/bin/sh\n{script}\n")
        program.chmod(0o755)
        monkeypatch.setenv("PATH", f"{program.parent}{os.pathsep}{os.defpath}")

    return install


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(
    "name", ["report.tex", "results.tex", "checks.json", "report.pdf", "figures/Zp.png"]
)
def test_a_report_refuses_before_any_work(tmp_path, monkeypatch, fake_tex, name):
    fake_tex("")
    monkeypatch.setattr("fwsym.paper.report.paper_parts", pytest.fail)
    (tmp_path / name).parent.mkdir(exist_ok=True)
    (tmp_path / name).write_text("mine")
    with pytest.raises(ValueError, match=rf"{name} \(not written by fwsym\).*--overwrite"):
        fwsym.report(output=tmp_path)
    assert contents(tmp_path) == {tmp_path / name: b"mine"}


@pytest.mark.parametrize("name", ["Y1.pdf", "Y1.png", "Y1.csv", "Frontspeed.txt"])
def test_figures_refuse_before_any_work(tmp_path, name):
    shutil.copy(RELEASED / "fwsym-kernel.csv", tmp_path / "Y1.csv")
    if name.endswith(("pdf", "png")):
        Figure().savefig(tmp_path / name)  # the user's own drawing of our data
    else:
        (tmp_path / name).write_text("mine")
    before = contents(tmp_path)
    with pytest.raises(ValueError, match=name):
        next(draw(tmp_path, "paper", (), 1, overwrite=False))
    assert contents(tmp_path) == before


def test_own_output_is_replaced_but_not_once_edited(tmp_path, model, fake_tex):
    fake_tex("echo made > report.pdf; echo scratch > report.aux; echo scratch > report.log")
    for name in ("report.aux", "report.log"):
        (tmp_path / name).write_text("mine")
    fwsym.report(model, output=tmp_path)
    source = tmp_path / "report.tex"
    written = source.read_bytes()
    source.write_bytes(written.replace(b"\n", b"\r\n"))
    fwsym.report(model, output=tmp_path)
    source.write_bytes(written + b"% my remark\n")
    with pytest.raises(ValueError, match="changed since fwsym wrote it"):
        fwsym.report(model, output=tmp_path)
    assert source.read_bytes().endswith(b"remark\n")
    fwsym.report(model, output=tmp_path, overwrite=True)
    assert source.read_bytes() == written
    assert (tmp_path / "report.aux").read_text() == (tmp_path / "report.log").read_text() == "mine"


def test_the_output_of_version_0_1_is_replaced_and_a_copy_is_kept(tmp_path, caplog):
    shutil.copytree(RELEASED, tmp_path, dirs_exist_ok=True)
    before = contents(tmp_path)
    assert len(before) == 11
    with claim(before, overwrite=False) as outputs:
        for path, content in before.items():
            outputs.write(path, content + b"new")
    for path, content in before.items():
        assert path.read_bytes() == content + b"new"
        assert (tmp_path / ".fwsym" / path.name).read_bytes() == content
    assert f"copies are in {tmp_path / '.fwsym'}." in caplog.text


@needs_tex
def test_a_pdf_that_was_compiled_again_is_ours_but_an_annotated_one_is_not(tmp_path, model):
    fwsym.report(model, output=tmp_path)
    made = tmp_path / "report.pdf"
    shutil.copy(RELEASED / "report.pdf", made)
    with claim([made], overwrite=False):
        made.write_bytes(made.read_bytes() + b"1 0 obj <</Type/Annot>> endobj\n%%EOF\n")
    with pytest.raises(ValueError, match=r"report\.pdf"):
        fwsym.report(model, output=tmp_path)


@pytest.mark.parametrize(
    ("script", "reason"),
    [
        (None, "install TeX"),
        ("echo '! No font.'; exit 1", "No font"),
        ("exec sleep 600", "stopped"),
    ],
)
def test_the_pdf_stays_when_no_other_can_be_made(
    tmp_path, monkeypatch, capsys, model, fake_tex, script, reason
):
    monkeypatch.setattr(pdf, "SECONDS_PER_PASS", 0.2 if reason == "stopped" else 60)
    fake_tex(script) if script else monkeypatch.setenv("PATH", "")
    older = Path(shutil.copy(RELEASED / "report.pdf", tmp_path))
    fwsym.report(model, output=tmp_path)
    said = capsys.readouterr().err
    assert reason in said
    assert "does not show this report" in said
    assert older.read_bytes() == (RELEASED / "report.pdf").read_bytes()


def test_a_claim_excludes_other_writers_and_heeds_later_edits(tmp_path):
    path = tmp_path / "results.tex"
    with claim([path], overwrite=False) as outputs:
        with pytest.raises(ValueError, match="another fwsym"), claim([path], overwrite=True):
            pass
        path.write_text("mine")
        with pytest.raises(ValueError, match="not written by fwsym"):
            outputs.write(path, "ours")
    assert contents(tmp_path) == {path: b"mine"}


def test_a_link_is_written_through_and_a_pipe_is_never_replaced(tmp_path):
    link, pipe = tmp_path / "results.tex", tmp_path / "checks.json"
    link.symlink_to(tmp_path / "paper" / "formulas.tex")
    for text in ("first", "second"):
        with claim([link], overwrite=False) as outputs:
            outputs.write(link, text)
        assert (link.is_symlink(), link.read_text()) == (True, text)
    os.mkfifo(pipe)
    with pytest.raises(ValueError, match="not an ordinary file"), claim([pipe], overwrite=True):
        pass


def test_a_disk_without_locks_is_used_with_a_warning(tmp_path, monkeypatch):
    def unsupported(lock):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr(filelock.FileLock, "acquire", unsupported)
    path = tmp_path / "results.tex"
    with pytest.warns(UserWarning, match="no locks"), claim([path], overwrite=False) as outputs:
        outputs.write(path, "ours")
    assert path.read_text() == "ours"


def test_the_kernel_command_never_replaces_its_input(tmp_path, cli):
    path = tmp_path / "fwsym-kernel.csv"
    path.write_text("distance\n1\n2\n")
    finished = cli("kernel", path, "-o", tmp_path, "--overwrite")
    assert (finished.returncode, path.read_text()) == (2, "distance\n1\n2\n")


@pytest.mark.slow
@pytest.mark.parametrize("ending", [">&-", "| true"])
def test_files_are_written_though_nobody_reads_the_output(tmp_path, ending):
    (tmp_path / "seeds.csv").write_text("distance\n1\n2\n")
    command = f"'{sys.executable}' -u -m fwsym kernel seeds.csv --resamples 40 -o . {ending}"
    said = subprocess.run(command, shell=True, cwd=tmp_path, capture_output=True, text=True).stderr
    assert said == "Wrote fwsym-kernel.pdf, .png, .csv and .tex\n"
    assert (tmp_path / "fwsym-kernel.tex").exists()
