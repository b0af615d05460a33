"""A newcomer can tell what each package is for, and one name means one thing."""

import ast
from collections import Counter
from pathlib import Path

import pytest

import pyomo_revconvex

ROOT = Path(pyomo_revconvex.__file__).parent


def parsed(path):
    return ast.parse(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("*/**/__init__.py")), ids=lambda p: p.parent.name)
def test_a_package_says_what_comes_in_and_goes_out_and_what_it_imports(path):
    plate = ast.get_docstring(parsed(path))
    assert [word for word in ("In:", "Out:", "import") if word not in plate] == []


def test_no_two_classes_or_functions_that_leave_their_module_share_a_name():
    names = Counter(
        node.name
        for path in ROOT.rglob("*.py")
        for node in parsed(path).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
