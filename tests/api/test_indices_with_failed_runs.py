"""Total Sobol' indices where some runs give no result."""

from pytest import approx

import pemsens
from support import normals


def test_an_input_that_only_decides_whether_a_run_finishes_has_no_total_index():
    model = {"expression": "2.5 - x1 + 0 * sqrt(x2 + 0.8)", "on_error": "continue"}
    result = pemsens.run(pemsens.Study(normals(2), model, indices=True), budget=20_000, seed=1)
    idle, deciding = result.indices["x2"], result.indices["x1"]
    assert idle.failure.total.value == idle.response.total.value == 0
    assert deciding.failure.total.value == approx(1, abs=0.02)
    assert deciding.response.total.value == approx(1, abs=0.1)


def test_an_input_that_decides_whether_a_run_diverges_has_the_index_of_that_failure():
    """Of two equally likely ways of failing, each input takes away the one that it causes."""
    model = {"expression": "2.5 - x1 + 0 * sqrt(2.5 - x2)", "on_error": "failure"}
    result = pemsens.run(pemsens.Study(normals(2), model, indices=True), budget=20_000, seed=1)
    totals = [index.failure.total.value for index in result.indices.values()]
    assert totals == approx([0.5, 0.5], abs=0.05)
