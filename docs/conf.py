"""Builds the manual's site. Its source is the whole repository, so that links work in both."""

import re
import shutil
from pathlib import Path
from typing import Any

import fwsym

ROOT = Path(__file__).parents[1]

project, release = "fwsym", fwsym.__version__
copyright = "the fwsym developers"
extensions = ["myst_nb", "sphinx.ext.autodoc", "numpydoc", "sphinx_copybutton"]
root_doc = "README"
include_patterns = ["README.md", "docs/**", "notebooks/*.ipynb"]
exclude_patterns = [".*", "site", "**/.ipynb_checkpoints"]

myst_enable_extensions = ["dollarmath"]
myst_fence_as_directive = ["math"]
myst_heading_anchors = 3
nb_execution_mode = "off"  # `make notebooks` stores the outputs, and `make test-manual` runs them
nb_render_markdown_format = "myst"  # for the tables and the mathematics of results

default_role = "literal"
autodoc_typehints = "none"
autodoc_member_order = "bysource"
numpydoc_show_class_members = False

html_theme = "furo"
html_title = f"fwsym {release}"
html_show_sourcelink = html_copy_source = False
html_static_path, html_css_files = ["static"], ["manual.css"]
copybutton_prompt_text, copybutton_prompt_is_regexp = r">>> |\.\.\. |\$ ", True


def _with_contents(app: Any, name: str, source: list[str]) -> None:
    """The sidebar has the sections of docs/README.md, which a repository browser shows too."""
    if name == root_doc:
        _, *sections = (ROOT / "docs" / "README.md").read_text(encoding="utf-8").split("\n## ")
        source[0] += "\n```{toctree}\n:hidden:\nContents <docs/README>\n```\n"
        for section in sections:
            links = re.findall(r"(?m)^- \[(.+?)\]\((.+?)\.\w+\)", section)
            pages = "\n".join(f"{title} <docs/{page}>" for title, page in links)
            caption = section.partition("\n")[0]
            source[0] += f"\n```{{toctree}}\n:hidden:\n:caption: {caption}\n{pages}\n```\n"


def _with_an_index(app: Any, error: Exception | None) -> None:
    if error is None:
        shutil.copy(Path(app.outdir, "README.html"), Path(app.outdir, "index.html"))


def setup(app: Any) -> None:
    app.connect("source-read", _with_contents)
    app.connect("build-finished", _with_an_index)
