import ast
import graphlib
import importlib
import re
import subprocess
import sys
import tomllib
from collections import Counter
from pathlib import Path

import pytest

import npmle

ROOT = Path(__file__).parent.parent
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text())


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom):
            assert node.level == 0, f"{path} has a relative import"
            yield node.module
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


@pytest.mark.parametrize("folder", ["framework", "problems", "algorithms"])
def test_imports_point_one_way(folder):
    allowed = ("npmle.framework", f"npmle.{folder}")
    for path in (ROOT / folder).rglob("*.py"):
        for module in imported(path):
            assert not module.startswith("npmle") or module.startswith(allowed), (path, module)


def modules():
    """Each module's name, and the project's modules that it imports."""
    folders = {"npmle": "toolkit"} | SETTINGS["tool"]["setuptools"]["package-dir"]
    paths = {
        ".".join([package, *path.relative_to(ROOT / folder).with_suffix("").parts]): path
        for package, folder in folders.items()
        for path in (ROOT / folder).rglob("*.py")
    }
    graph = {}
    for name, path in paths.items():
        nodes = ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        imports = [node for node in nodes if isinstance(node, ast.ImportFrom)]
        named = {f"{node.module}.{alias.name}" for node in imports for alias in node.names}
        graph[name] = (named | {node.module for node in imports}) & set(paths)
    return graph


DOMAINS = {
    "survival": [
        *("rows", "intervals", "capabilities", "curves", "truncation", "competing"),
        *("regression", "models"),
    ],
    "mixtures": [
        *("families", "matrix", "free", "unimodal", "posteriors", "shrinkage", "joint"),
        "models",
    ],
    "tables": [""],
}
STACKS = [[f"{domain}.{part}" for part in parts] for domain, parts in DOMAINS.items()]
TOOLKIT = ["fitting", "inference", "reports", "solving", "cli"]


def test_each_domain_is_stacked_and_imports_no_other():
    def layer(name):
        own = name.removeprefix("npmle.problems.")
        found = ((d, k) for d, s in enumerate(STACKS) for k, p in enumerate(s) if own.startswith(p))
        return next(found, None) if own != name else None

    for name, imports in modules().items():
        for other in filter(layer, imports) if name.startswith("npmle.problems.") else ():
            assert layer(name), (name, other)
            assert layer(other)[0] == layer(name)[0], (name, other)
            assert layer(other) <= layer(name), (name, other)


def test_no_modules_import_each_other_in_a_circle():
    assert list(graphlib.TopologicalSorter(modules()).static_order())


def test_the_toolkit_runs_one_way():
    def layer(name):
        part = name.split(".")[1]
        return TOOLKIT.index(part) if part in TOOLKIT else None

    for name, imports in modules().items():
        for other in imports:
            if None not in (layer(name), layer(other)):
                assert layer(other) <= layer(name), (name, other)


def test_no_folder_is_too_large_to_take_in():
    for folder in ("framework", "problems", "toolkit"):
        counts = Counter(path.parent for path in (ROOT / folder).rglob("[a-z]*.py"))
        assert {path: count for path, count in counts.items() if count > 15} == {}


def test_inference_and_reading_import_no_likelihood():
    graph = modules()
    del graph["npmle.inference.groups.comparison"]  # its score test fits a regression on the groups
    for name, imports in graph.items():
        for other in imports if name.startswith(("npmle.inference", "npmle.reading")) else ():
            defined = vars(importlib.import_module(other)).values()
            classes = [each for each in defined if isinstance(each, type)]
            own = [each for each in classes if each.__module__ == other]
            assert not [each for each in own if npmle.Problem in each.__mro__[1:]], (name, other)


def test_one_class_name_means_one_thing():
    folders = ("framework", "problems", "algorithms", "toolkit")
    sources = (p.read_text(encoding="utf-8") for f in folders for p in (ROOT / f).rglob("*.py"))
    names = [name for text in sources for name in re.findall(r"^class _?(\w+)", text, re.M)]
    assert {name for name in names if names.count(name) > 1} == set()


def test_no_algorithm_names_a_model():
    pattern = re.compile("censor|mixture|odds|multinomial|LikelihoodMatrix", re.IGNORECASE)
    for path in (ROOT / "algorithms").glob("*.py"):
        code = re.sub(r'""".*?"""', "", path.read_text(encoding="utf-8"), flags=re.DOTALL)
        assert not pattern.search(code), path


def test_every_package_is_listed():
    setuptools = SETTINGS["tool"]["setuptools"]
    found = {
        ".".join([package, *path.parent.relative_to(ROOT / folder).parts])
        for package, folder in setuptools["package-dir"].items()
        for pattern in ("*.py", "*.csv")
        for path in (ROOT / folder).rglob(pattern)
    }
    assert found == set(setuptools["packages"])


def test_the_version_is_the_packages():
    assert npmle.__version__ == SETTINGS["project"]["version"]


def test_import_leaves_the_heavy_libraries_for_later():
    heavy = "{'cvxpy', 'pandas', 'matplotlib', 'scipy', 'distributed', 'numba', 'sklearn'}"
    program = f"import sys, npmle; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"


def test_every_public_name_is_found_on_first_use():
    lazy = {name for names in npmle._HOMES.values() for name in names}
    assert lazy <= set(npmle.__all__) <= set(dir(npmle))
    for name in lazy:
        assert getattr(npmle, name).__name__ == name
    assert not hasattr(npmle, "no_such_name")


def test_the_files_that_the_docs_name_exist():
    folders = ("framework", "problems", "algorithms", "toolkit", "tests", "benchmarks", "docs")
    paths = [path for folder in folders for path in (ROOT / folder).rglob("*")]
    spelled = [path.as_posix() + ("/" if path.is_dir() else "") for path in paths]
    spelled += [f"/{folder}/" for folder in folders]
    for page in (ROOT / "docs" / "architecture.md", ROOT / "CONTRIBUTING.md"):
        for name in re.findall(r"`([a-z_/]+(?:/|\.py))`", page.read_text(encoding="utf-8")):
            assert any(path.endswith(f"/{name}") for path in spelled), (page.name, name)
