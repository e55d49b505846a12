"""Every example in the docs and the docstrings runs, and prints what it shows."""

import doctest
import importlib
import pkgutil
import re
import shlex
from pathlib import Path

import pytest

import npmle

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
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
    for target in re.findall(r"\]\((?!https?:)([^)#]+)", text):
        assert (page.parent / target).exists(), target


def test_docstrings():
    names = [module.name for module in pkgutil.walk_packages(npmle.__path__, "npmle.")]
    modules = [importlib.import_module(name) for name in names if not name.endswith("__main__")]
    outcomes = [doctest.testmod(module, optionflags=OPTIONS) for module in modules]
    assert sum(outcome.attempted for outcome in outcomes) > 0
    assert sum(outcome.failed for outcome in outcomes) == 0
