"""A newcomer can tell what each package is for, and one name means one thing."""

import ast
import re
from collections import Counter
from pathlib import Path

import pytest

import pyomo_revconvex

ROOT = Path(pyomo_revconvex.__file__).parent
MODULES = {
    path.stem for path in ROOT.rglob("*") if path.suffix == ".py" or (path / "__init__.py").exists()
}


def parsed(path):
    return ast.parse(path.read_text(encoding="utf-8"))


@pytest.mark.parametrize("path", sorted(ROOT.glob("*/**/__init__.py")), ids=lambda p: p.parent.name)
def test_a_package_says_what_comes_in_and_goes_out_and_what_it_imports(path):
    text = " ".join(ast.get_docstring(parsed(path)).split())
    parts = re.fullmatch(
        r"(.+)\. In: (.+)\. Out: (.+?)((?:It|Each step)(?: may)? imports? .+)", text
    )
    assert parts, "a summary, then 'In:', 'Out:' and what it imports"
    named = re.findall(r"`([a-z_]+)(?:\.py)?`", parts[4])
    assert [name for name in named if name not in MODULES] == []


def test_no_folder_has_over_18_modules():
    counts = Counter(path.parent for path in ROOT.rglob("*.py") if path.stem != "__init__")
    assert {folder.name: count for folder, count in counts.items() if count > 18} == {}


def test_no_two_classes_or_functions_that_leave_their_module_share_a_name():
    names = Counter(
        node.name
        for path in ROOT.rglob("*.py")
        for node in parsed(path).body
        if isinstance(node, ast.ClassDef | ast.FunctionDef) and not node.name.startswith("_")
    )
    assert [name for name, count in names.items() if count > 1] == []
