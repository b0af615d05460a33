import re

import pyomo.environ as pyo


def test_the_summary_has_the_status_the_bounds_and_the_method(factory, model):
    results = factory("polyannex.outer").solve(model)
    for text in (repr(results), results._repr_html_()):
        assert "The optimum is proved" in text
        assert re.search(r"(Objective|Upper bound)\D+12\b", text)
        assert "outer (it was asked for)" in text


def test_names_stay_text(factory, model):
    model.add_component("<b>", pyo.Var(bounds=(1, 0)))
    results = factory("polyannex").solve(
        model, load_solutions=False, raise_exception_on_nonoptimal_result=False
    )
    assert "&lt;b&gt;" in results._repr_html_()


def test_the_legacy_text_is_still_pyomos(model):
    assert "Termination condition: optimal" in str(pyo.SolverFactory("polyannex").solve(model))
