"""Which folder may import which."""

import ast

import pytest

import edge
from tests.support import ROOT

OUTER = {"drivers", "export", "models", "firmware_tools", "benchmarks", "cli"}
ALLOWED = {
    "edge": {"runtime", "drivers"},
    "drivers": {"drivers"},
    "export": {"runtime", "export"},
    "models": {"runtime", "export", "models"},
    "firmware_tools": {"runtime", "drivers", "firmware_tools"},
    "benchmarks": {"runtime", *OUTER},
}
FRONT_DOORS = {ROOT / "edge/__init__.py", ROOT / "edge/__main__.py", *ROOT.glob("edge/cli/*.py")}


def imported_parts(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.Import | ast.ImportFrom):
            prefix = f"{node.module}." if isinstance(node, ast.ImportFrom) else ""
            for top, *below in ((prefix + alias.name).split(".") for alias in node.names):
                assert top not in OUTER, f"{path} must import {top} as edge.{top}"
                if top == "edge" and below:
                    yield below[0] if below[0] in OUTER else "runtime"


@pytest.mark.parametrize("folder", ALLOWED)
def test_imports_point_one_way(folder):
    paths = [path for path in (ROOT / folder).rglob("*.py") if path.resolve() == path]
    assert paths
    strays = {
        (str(path.relative_to(ROOT)), part)
        for path in set(paths) - FRONT_DOORS
        for part in imported_parts(path)
        if part not in ALLOWED[folder]
    }
    assert not strays


def test_every_public_name_exists():
    assert all(callable(getattr(edge, name)) for name in edge.__all__)
    with pytest.raises(AttributeError):
        edge.nothing  # noqa: B018
