"""Builds the manual as a site: `sphinx-build -W docs build/site`.

The pages are plain Markdown, so that they read well in the repository. What only a site needs is
added here, as each page is read.
"""

import ast
import importlib
import inspect
import re
import sys
import textwrap
from pathlib import Path
from types import ModuleType
from typing import Any

import jupytext
from sphinx.application import Sphinx
from sphinx.ext.autodoc.mock import mock  # type: ignore[attr-defined]

project = html_title = "caos"
extensions = ["myst_parser", "sphinx.ext.autodoc"]
myst_heading_anchors = 4
highlight_language = "text"

html_theme = "furo"
html_static_path = ["_static"]
html_css_files = ["site.css"]
html_copy_source = html_show_copyright = html_show_sphinx = False

default_role = "code"
autodoc_default_options = {"members": True, "undoc-members": True}
autodoc_member_order = "bysource"
autodoc_mock_imports = ["safetensors", "sb3_contrib", "stable_baselines3", "torch"]
python_use_unqualified_type_names = True
autodoc_inherit_docstrings = add_module_names = False
maximum_signature_line_length = 80
toc_object_entries_show_parents = "hide"

#: In the README's table of pages: a group's name, or a link to a page.
_GROUP_OR_PAGE = re.compile(r"\*\*(.+?)\*\*|\[([^]]+)\]\(docs/(\S+?)\.md\)")
_MODULE_HEADING = re.compile(r"^## `([\w.]+)`\n.*?(?=^## |\Z)", re.MULTILINE | re.DOTALL)
#: What a tutorial shows of its own run: printed text, and pictures.
_RECORDED = re.compile(r"\n(?:<!--[^\n]*\n)?```text\n.*?^```\n|\n!\[[^\n]*\n", re.M | re.DOTALL)
_LOCAL_LINK = re.compile(r"\[([^\]\n]+)\]\([\w./-]+\.md[^)]*\)")


def front_page(readme: str) -> str:
    """The README, with its table of pages as the navigation."""
    groups: list[list[str]] = []
    table = "\n".join(line for line in readme.splitlines() if line.startswith("| "))
    for group, title, page in _GROUP_OR_PAGE.findall(table):
        if group:
            groups.append([f":caption: {group}", ":hidden:", ""])
        else:
            groups[-1].append(f"{title} <{page}>")
    trees = ["\n".join(["```{toctree}", *lines, "```"]) for lines in groups]
    return "\n\n".join([readme.replace("](docs/", "]("), *trees])


def with_docstrings(page: str) -> str:
    """The page, with each module's public names under the heading that names it."""
    modules = _MODULE_HEADING.findall(page)

    def filled(section: re.Match[str]) -> str:
        with mock(autodoc_mock_imports):
            module = importlib.import_module(section[1])
            entries = [_entry(module, name, modules) for name in module.__all__]
        lines = ["```{eval-rst}", f".. py:module:: {section[1]}", *entries, "```"]
        return section[0] + "\n" + "\n\n".join(lines) + "\n\n"

    return "---\ntocdepth: 3\n---\n" + _MODULE_HEADING.sub(filled, page)


def _entry(module: ModuleType, name: str, modules: list[str]) -> str:
    """One name's directive. Sphinx's own listing of a module misses names imported on first use."""
    thing = getattr(module, name)
    if not (inspect.isclass(thing) or inspect.isfunction(thing)):
        plain = isinstance(thing, str | int | float | tuple)
        return f".. py:data:: {name}" + (f"\n   :value: {thing!r}" if plain else "")
    home = ".".join(thing.__module__.split(".")[:2])
    if home != module.__name__ and home in modules and name in sys.modules[home].__all__:
        return f".. py:data:: {name}\n\n   The same as :py:obj:`{home}.{name}`."
    if not inspect.isclass(thing):
        return f".. autofunction:: {name}"
    return f".. autoclass:: {name}" + "\n   :show-inheritance:" * (thing.__bases__ != (object,))


def with_notebook(page: str, notebook: Path) -> str:
    """Write a tutorial as a notebook that has yet to be run, and offer it under the title."""
    notebook.parent.mkdir(parents=True, exist_ok=True)
    cells = jupytext.reads(_LOCAL_LINK.sub(r"\1", _RECORDED.sub("", page)), "md")
    cells.metadata = {"kernelspec": {"name": "python3", "display_name": "Python 3"}}
    jupytext.write(cells, notebook)
    link = f'<p><a href="{notebook.name}" download>Download this page as a notebook</a></p>'
    return page.replace("\n", f"\n\n{link}\n", 1)


def _read(app: Sphinx, name: str, source: list[str]) -> None:
    if name == "index":
        readme = Path(app.srcdir).parent / "README.md"
        app.env.note_dependency(readme)
        source[0] = front_page(readme.read_text(encoding="utf-8"))
    elif name == "api":
        source[0] = with_docstrings(source[0])
    elif name.startswith("tutorials/"):
        source[0] = with_notebook(source[0], Path(app.outdir) / f"{name}.ipynb")


def _docstring(app: Sphinx, what: str, name: str, thing: Any, _: Any, lines: list[str]) -> None:
    # Docstrings quote code as Markdown does, where a letter may follow: `Policy`s.
    lines[:] = [re.sub(r"`([^`]+)`(?!`)", r"``\1``\\ ", line) for line in lines]
    lines[:] = [line for line in lines if not line.startswith("Alias for field number")]


def _signature(
    app: Sphinx, what: str, name: str, thing: Any, options: Any, signature: str | None, _: Any
) -> tuple[str, str | None] | None:
    """A signature as the source has it. Sphinx would spell out each alias, such as `Floats`."""
    if not signature or what not in ("class", "function", "method"):
        return None
    function = inspect.unwrap(thing.__init__ if what == "class" else thing)
    written = inspect.isfunction(function) and function.__code__.co_filename.endswith(".py")
    if not (written and function.__module__.startswith("caos_")):
        return "", None  # A library's constructor, or a record's, whose fields are listed below it.
    node: Any = ast.parse(textwrap.dedent(inspect.getsource(function))).body[0]
    arguments = re.sub(r"^(self|cls)\b(, )?", "", ast.unparse(node.args))
    returns = ast.unparse(node.returns) if node.returns and what != "class" else None
    return f"({arguments})", returns


def setup(app: Sphinx) -> None:
    app.connect("source-read", _read)
    app.connect("autodoc-process-docstring", _docstring)
    app.connect("autodoc-process-signature", _signature)
