"""The numbers that steer the search live in one module, and each is used."""

import ast
from pathlib import Path

from pyomo_revconvex import parameters


def test_every_parameter_is_used():
    used = {
        node.attr
        for path in Path(parameters.__file__).parent.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8")))
        if isinstance(node, ast.Attribute) and getattr(node.value, "id", "") == "parameters"
    }
    assert {name for name in vars(parameters) if name.isupper()} == used
