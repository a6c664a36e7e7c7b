"""The tutorials, the progress bar and Stop, in a real Jupyter kernel."""

import copy
import inspect
import json
import os
import re
import time
from contextlib import contextmanager

import pytest

import tutorials
from helpers import ROOT

NOTEBOOKS = sorted((ROOT / "notebooks").glob("*.ipynb"))
RUN = "fwsym.run(fwsym.IslandModel(N=20, m=0.2, s=0), seed=1, "
SHORT, LONG = RUN + "times=[1], replicas=4)", RUN + "times=[1e4], replicas=2000"
EDITS = {
    "a smaller s": [('"s": 0.01', '"s": 0.002')],
    "constant fitness": [("1 + s * (1 + a * n[i] / N)", "1 + s")],
    "third neighbours": [("n[i - 2] + n[i + 2]", "n[i - 3] + n[i + 3]")],
    "a new parameter": [("1 + a * n[i] / N", "1 + sympy.Symbol('Δs') * n[i] / N")],
    "rates that do not close": [("n[i] * (N - parent) / N", "n[i] * (N - parent) / (N + n[i])")],
}


def executed(notebook, *more):
    """A copy of the notebook once it has run, followed by some more cells."""
    import nbclient
    import nbformat

    notebook = copy.deepcopy(notebook)
    notebook.cells += map(nbformat.v4.new_code_cell, more)
    client = nbclient.NotebookClient(notebook, record_timing=False, timeout=600)
    return client.execute(env=os.environ | {"FWSYM_PROGRESS": "0"})


def read(path):
    import nbformat

    return nbformat.read(path, nbformat.NO_CONVERT)


def assertions_of(path):
    function = getattr(tutorials, path.stem.partition("-")[2].replace("-", "_"))
    call = f"{function.__name__}({', '.join(inspect.signature(function).parameters)})"
    return f"import sympy\n{inspect.getsource(function)}\n{call}"


@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_a_tutorial_is_stored_as_run_and_uses_public_names(path):
    cells = [x for x in json.loads(path.read_bytes())["cells"] if x["cell_type"] == "code"]
    source = "\n".join("".join(cell["source"]) for cell in cells)
    assert path.stat().st_size < 300_000
    assert all(cell["execution_count"] for cell in cells), "run `make notebooks`"
    assert all(x.get("name") != "stderr" for cell in cells for x in cell["outputs"])
    assert not re.search(r"assert |\._[a-z]|(from|import) fwsym\.(?!symbols)", source)
    assert "assert " in assertions_of(path)


@pytest.mark.manual
@pytest.mark.parametrize("path", NOTEBOOKS, ids=lambda x: x.stem)
def test_a_tutorial_runs(path, request):
    import nbformat

    notebook = executed(read(path), assertions_of(path))
    del notebook.cells[-1]
    assert [
        x for cell in notebook.cells for x in cell.get("outputs", ()) if x.get("name") == "stderr"
    ] == []
    if request.config.getoption("store_notebooks"):
        nbformat.write(notebook, path)


def edited(*names):
    notebook = read(ROOT / "notebooks" / "7-your-own-model.ipynb")
    for old, new in (x for name in names for x in EDITS[name]):
        (cell,) = (x for x in notebook.cells if old in x.source)
        cell.source = cell.source.replace(old, new)
    return notebook


@pytest.mark.manual
def test_the_tutorial_on_ones_own_model_survives_three_edits():
    notebook = edited("a smaller s", "constant fitness", "third neighbours")
    width = "(N - 1) * (m + 9 * far) / 2"
    executed(notebook, f"assert verdicts and (theory['width_eq'].expr - {width}).expand() == 0")


@pytest.mark.manual
@pytest.mark.slow
@pytest.mark.long
@pytest.mark.parametrize("name", EDITS)
def test_it_survives_each_edit_alone(name):
    executed(edited(name), "assert not verdicts.failed")


class Kernel:
    def __init__(self, manager, client):
        self.manager, self.client = manager, client

    def run(self, code, stop_after=None):
        """The messages of a cell, as pairs of a type and a content."""
        request, messages = self.client.execute(code), []
        if stop_after is not None:
            time.sleep(stop_after)
            self.manager.interrupt_kernel()
        while ("status", {"execution_state": "idle"}) not in messages[-1:]:
            message = self.client.get_iopub_msg(timeout=300)
            if message["parent_header"].get("msg_id") == request:
                messages.append((message["msg_type"], message["content"]))
        self.client.get_shell_msg(timeout=60)
        return messages

    def completions(self, code):
        return self.client.complete(code, reply=True, timeout=60)["content"]["matches"]


@contextmanager
def started(**variables):
    from jupyter_client.manager import start_new_kernel

    manager, client = start_new_kernel(env=os.environ | variables)
    try:
        kernel = Kernel(manager, client)
        kernel.run("import fwsym")
        yield kernel
    finally:
        client.stop_channels()
        manager.shutdown_kernel(now=True)


def of_type(messages, *types):
    return [content for kind, content in messages if kind in types]


def bars(messages):
    return [
        x["data"]["text/plain"] for x in of_type(messages, "display_data", "update_display_data")
    ]


@pytest.mark.manual
def test_one_bar_says_what_is_being_done(tmp_path):
    with started(FWSYM_CACHE=str(tmp_path)) as kernel:
        messages = kernel.run(f"{SHORT}; {LONG}, progress=True);")
        said = " ".join(bars(messages)).lower()
        assert len(of_type(messages, "display_data")) == 1
        assert of_type(messages, "stream", "error") == []
        assert re.search(r"loading.*compiling.*\d% simulating", said)
        assert bars(messages)[-1] == ""
        assert "Deriving" in " ".join(bars(kernel.run("fwsym.derive('kernel').unavailable;")))
        assert bars(kernel.run(f"{LONG}, progress=False);")) == []


@pytest.mark.manual
@pytest.mark.parametrize(
    "seconds", [0.9, *(pytest.param(x, marks=pytest.mark.slow) for x in (0.2, 0.5, 1.3, 2, 3, 5))]
)
def test_stop_leaves_the_kernel_usable(seconds):
    with started() as kernel:
        (error,) = of_type(kernel.run(RUN + "times=[1e7])", stop_after=seconds), "error")
        assert error["ename"] == "KeyboardInterrupt"
        assert of_type(kernel.run(f"assert {SHORT}.replicas == 4"), "error") == []


@pytest.mark.manual
def test_stop_waits_for_any_import_to_end(tmp_path):
    (tmp_path / "library.py").write_text("import time\ntime.sleep(2)\nis_whole = True\n")
    own = "fwsym.Theory.register('x', title='X', kind='exact', holds='always')"
    with started(PYTHONPATH=str(tmp_path)) as kernel:
        kernel.run(f"{own}(lambda theory: __import__('library') and 1)")
        kernel.run("x = fwsym.derive(fwsym.IslandModel())")
        (error,) = of_type(kernel.run("x['x']", stop_after=1), "error")
        assert error["ename"] == "KeyboardInterrupt"
        assert of_type(kernel.run("import sys; sys.modules['library'].is_whole"), "error") == []


@pytest.mark.manual
def test_tab_and_the_question_mark_lead_on():
    with started() as kernel:
        assert "gallery" in kernel.completions("fwsym.ga")[0]
        assert "river" in kernel.completions("fwsym.gallery.ri")[0]
        kernel.run("theory = fwsym.derive(fwsym.IslandModel()); result = theory['speed_weak']")
        assert any("width_eq" in x for x in kernel.completions('theory["wid'))
        page = kernel.client.inspect("result", reply=True)["content"]["data"]["text/plain"]
        assert r"c = \frac{N m s}{2}" in page and "Steps:" in page
        (shown,) = of_type(kernel.run("result.latex()"), "execute_result")
        assert shown["data"]["text/plain"] == r"c = \frac{N m s}{2}"
        for name, words in (("gallery", "| `river` | A river |"), ("gallery.river", "$$W^+_i =")):
            (shown,) = of_type(kernel.run(f"fwsym.{name}"), "execute_result")
            assert words in shown["data"]["text/markdown"]
