"""Tolerances live in one module, and each is used."""

import ast
import re
from pathlib import Path

from pyomo_revconvex import tolerances

HOME = Path(tolerances.__file__)
SOURCES = [path for path in HOME.parent.rglob("*.py") if path != HOME]


def test_no_other_module_has_a_tiny_or_a_huge_float():
    strays = [
        f"{path.name}:{node.lineno}"
        for path in SOURCES
        for node in ast.walk(ast.parse(path.read_text()))
        if isinstance(node, ast.Constant) and isinstance(node.value, float)
        if node.value and not 1e-3 <= node.value <= 1e3
    ]
    assert not strays


def test_every_tolerance_is_used():
    used = {
        name for path in SOURCES for name in re.findall(r"tolerances\.([A-Z]\w*)", path.read_text())
    }
    assert {name for name in vars(tolerances) if name.isupper()} == used
