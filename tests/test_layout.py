import ast
import re
import subprocess
import sys
import tomllib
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


def test_no_algorithm_names_a_model():
    pattern = re.compile("censor|mixture|odds|multinomial|LikelihoodMatrix", re.IGNORECASE)
    for path in (ROOT / "algorithms").glob("*.py"):
        assert not pattern.search(path.read_text(encoding="utf-8")), path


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
    heavy = "{'cvxpy', 'pandas', 'matplotlib', 'scipy.stats', 'scipy.optimize', 'distributed'}"
    program = f"import sys, npmle; print(sorted({heavy} & set(sys.modules)))"
    assert subprocess.check_output([sys.executable, "-c", program], text=True).strip() == "[]"
