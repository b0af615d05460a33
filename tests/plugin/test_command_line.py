import importlib.metadata
import json
import subprocess
import sys

import pytest

MODEL = """
import pyomo.environ as pyo

model = pyo.ConcreteModel()
model.x = pyo.Var(bounds=(0, 9))
model.y = pyo.Var(bounds=(0, 9))
model.demand = pyo.Constraint(expr=model.x + model.y >= 13)
model.cost = pyo.Objective(expr=2 * pyo.sqrt(model.x) + 3 * pyo.sqrt(model.y))
"""
PYOMO = "import pyomo.scripting.pyomo_main as cli; raise SystemExit(cli.main_console_script())"

pytestmark = pytest.mark.skipif(
    not any(importlib.metadata.distributions(name="pyomo-revconvex")),
    reason="the entry point exists only once the package is installed",
)


def pyomo_solve(folder, *arguments):
    (folder / "model.py").write_text(MODEL)
    command = [sys.executable, "-c", PYOMO, "solve", "--solver=polyannex", *arguments, "model.py"]
    return subprocess.run(command, cwd=folder, capture_output=True, text=True, check=False)


def test_a_solve_with_options_a_summary_and_a_results_file(tmp_path):
    run = pyomo_solve(
        tmp_path,
        "--solver-options=rel_gap=1e-6 time_limit=600",
        "--solver-suffix=dual",
        "--stream-solver",
        "--summary",
        "--save-results=results.json",
    )
    assert run.returncode == 0, run.stdout + run.stderr
    assert "Optimal after" in run.stdout
    assert "demand" in run.stdout
    results = json.loads((tmp_path / "results.json").read_text())
    assert results["Solver"][0]["Termination condition"] == "optimal"
    assert results["Solution"][1]["Variable"]["y"]["Value"] == pytest.approx(4)


def test_an_unknown_option_fails_the_command(tmp_path):
    run = pyomo_solve(tmp_path, "--solver-options=relgap=1e-6")
    assert run.returncode != 0
    assert "Unknown option 'relgap'" in run.stdout + run.stderr
