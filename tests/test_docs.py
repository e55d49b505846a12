"""Every example in the docs and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import inspect
import pkgutil
import pydoc
import re
import shlex
from pathlib import Path

import pytest

import npmle

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "CONTRIBUTING.md", *sorted((ROOT / "docs").glob("*.md"))]
OPTIONS = doctest.NORMALIZE_WHITESPACE | doctest.ELLIPSIS


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_page(page, command, capsys):
    namespace = {"__name__": "page"}
    text = page.read_text(encoding="utf-8")
    for language, block in re.findall(r"```(python|pycon)\n(.*?)```", text, re.DOTALL):
        if language == "python":
            exec(block, namespace)
        else:
            test = doctest.DocTestParser().get_doctest(block, namespace, page.name, str(page), 0)
            outcome = doctest.DocTestRunner(optionflags=OPTIONS).run(test, clear_globs=False)
            assert outcome.failed == 0, capsys.readouterr().out
            namespace = test.globs
    capsys.readouterr()
    for block in blocks(page, "sh"):
        for line in re.findall(r"(?:^|bin/)npmle (.*example:.*)", block, re.MULTILINE):
            run = command(shlex.split(line))
            assert run.code == 0, (line, run.err)
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", re.sub(r"(?s)```.*?```", "", text)):
        assert (page.parent / target).exists(), target


def test_docstrings(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = [module.name for module in pkgutil.walk_packages(npmle.__path__, "npmle.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    outcomes = [doctest.testmod(module, optionflags=OPTIONS) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0


def public(*modules):
    named = ((name, getattr(module, name)) for module in modules for name in module.__all__)
    return {name: thing for name, thing in named if callable(thing)}


def test_the_reference_has_every_public_name():
    listed = set()
    for block in blocks(ROOT / "docs" / "reference.md", "{eval-rst}"):
        module = re.search(r"currentmodule:: (\S+)", block)[1]
        listed |= {f"{module}.{name}" for name in re.findall(r"^   ([\w.]+)$", block, re.M)}
    modules = [npmle, *(getattr(npmle, part) for part in npmle._PARTS + npmle._EXTRAS)]
    assert listed == {f"{module.__name__}.{name}" for module in modules for name in public(module)}


def test_help_describes_every_argument_and_shows_no_machinery():
    names = public(npmle, npmle.algorithms, npmle.cones, npmle.constraints, npmle.families)
    for name, thing in names.items():
        assert " object>" not in pydoc.plain(pydoc.render_doc(thing)), name
        if not name.endswith(("Error", "Warning")):
            entries = re.findall(r"^\**([\w, ]+) : ", inspect.getdoc(thing), re.M)
            assert set(inspect.signature(thing).parameters) <= set(
                ", ".join(entries).split(", ")
            ), name
