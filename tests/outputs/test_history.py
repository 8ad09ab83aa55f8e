"""Joint histories, against sums over all their rows."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.special import ndtr

import pemsens
from pemsens.errors import InputError
from support import codes, covers, distributed

RNG = np.random.default_rng(0)
COLD = RNG.standard_normal(6000)
HOURS = pd.DataFrame(
    {
        "load": np.round(70 + 8 * COLD + 3 * RNG.standard_normal(6000), 1),
        "wind": np.round(np.maximum(10 - 6 * np.abs(COLD) + 4 * RNG.standard_normal(6000), 0), 1),
    }
)
VARIABLES = {
    "load": {"history": "hours.csv"},
    "wind": {"history": "./hours.csv"},
    "supply": distributed("normal", 105, 6),
}
CHANCE = ndtr((HOURS["load"] - HOURS["wind"] - 105) / 6).to_numpy()


@pytest.fixture(autouse=True)
def hours(in_scratch_folder):
    HOURS.to_csv("hours.csv", index=False)


def study(model="supply + wind - load", variables=VARIABLES, budget=20_000, seed=1, **settings):
    settings.setdefault("sampling", {"budget": budget, "seed": seed})
    return pemsens.Study(variables, model, **settings)


def margin(load, wind, supply):
    return supply + wind - load


@pytest.mark.parametrize(
    ("model", "budget", "tolerance"),
    [
        ("supply + wind - load", 50_000, 0.03),
        ("supply + wind - load", 5000, 0.1),
        (margin, 3000, 0.15),
        (margin, 300, 0.25),
    ],
)
def test_rows_are_drawn_whole(model, budget, tolerance):
    result = pemsens.run(study(model, budget=budget))
    assert result.failure.probability == pytest.approx(CHANCE.mean(), rel=tolerance)
    assert not result.warnings
    drawn = result.table("evaluations")[["load", "wind"]].drop_duplicates()
    assert len(drawn.merge(HOURS.drop_duplicates())) == len(drawn)


def test_each_column_has_its_own_cells_and_derivative():
    regions = pemsens.run(study(regions={"x": {"load": [88.0], "wind": [2.0]}})).regions
    for name, knot in (("load", 88), ("wind", 2)):
        low = (HOURS[name] <= knot).to_numpy()
        assert regions[name].cdf == pytest.approx([low.mean()])
        assert regions[name].failure_share[0] == pytest.approx(
            CHANCE[low].sum() / CHANCE.sum(), abs=0.03
        )
        derivative = CHANCE[low].mean() - CHANCE[~low].mean()
        assert regions[name].failure_probability.derivative[0] == pytest.approx(derivative, rel=0.1)


def test_a_report_is_whole_without_the_file(cli):
    result = pemsens.run(study("supply + wind - k * load", constants={"k": 1}))
    pemsens.save(result, "r.h5")
    Path("hours.csv").unlink()
    loaded = pemsens.load("r.h5")
    assert loaded == result
    cli("export", "r.h5", "-o", "r.html")
    grown = ndtr((1.02 * HOURS["load"] - HOURS["wind"] - 104) / 6).mean()
    changed = pemsens.whatif(loaded, {"constants.k": 1.02, "variables.supply.mean": 104})
    assert changed.failure.probability == pytest.approx(grown, rel=0.08)
    assert changed.regions["load"].critical[0].lower > 80
    with pytest.raises(InputError, match="what-if reads no files"):
        pemsens.whatif(loaded, {"variables.load.history": "other.csv"})
    with pytest.raises(InputError, match="drawn with the other columns"):
        pemsens.whatif(loaded, {"variables.load": distributed("normal", 70, 8)})


def test_a_file_is_one_history_however_its_path_is_spelt():
    variables = VARIABLES | {"wind": {"history": str(Path("hours.csv").resolve())}}
    assert pemsens.run(study(variables=variables)) == pemsens.run(study())


def test_failure_at_both_ends_and_a_second_history():
    other = {"history": "other", "records": np.arange(-2.0, 3)}
    variables = VARIABLES | {"shift": other}
    result = pemsens.run(study("supply - 75 - abs(load + shift - 70)", variables))
    distance = np.abs(HOURS["load"].to_numpy()[:, None] + other["records"] - 70)
    assert result.failure.probability == pytest.approx(ndtr((distance - 30) / 6).mean(), rel=0.07)


def test_a_parameter_may_depend_on_a_history_beside_an_input_that_rests_on_tests():
    supply = {"distribution": "normal", "mean": "105 + wind", "std": 6}
    result = pemsens.run(study("supply - load", VARIABLES | {"supply": supply}))
    assert result.failure.probability == pytest.approx(CHANCE.mean(), rel=0.06)
    tested = pemsens.run(
        study(variables=VARIABLES | {"supply": distributed("normal", 105, 6, tests=12)})
    )
    assert 1.3 * CHANCE.mean() < tested.limited_data.predictive.probability < 5 * CHANCE.mean()


def test_limits_on_an_array_of_a_history():
    model = {
        "python": lambda X: {"flow": np.column_stack([X[:, 0] - X[:, 1] - X[:, 2], X[:, 1]])},
        "array": True,
    }
    result = pemsens.run(study(model, budget=8000, limits={"flow": {"upper": [-8, 17]}}))
    truth = ndtr((HOURS["load"] - HOURS["wind"] - 97) / 6).mean(), np.mean(HOURS["wind"] >= 17)
    assert result.arrays["flow"].above.probability == pytest.approx(truth, rel=0.25)


def test_a_few_rows_that_hold_the_failures_are_named():
    only = {name: VARIABLES[name] for name in ("load", "wind")}
    worst = np.sort(HOURS["load"])[-3]
    result = pemsens.run(study(f"{worst} - load", only, failure={"target_index": 2}))
    assert result.failure.probability == pytest.approx(np.mean(HOURS["load"] >= worst), rel=0.05)
    assert result.failure.doubts == ("few-records",) and result.failure.verdict == "undecided"
    assert str(HOURS["load"].argmax() + 1) in result.warnings[0].message
    beyond = pemsens.run(study("200 - load", only, 100_000, failure={"target_index": 3.5}))
    assert "few-records" in beyond.failure.doubts and beyond.failure.verdict == "undecided"


def test_a_table_is_checked_against_the_rows():
    runs = HOURS.assign(supply=RNG.normal(105, 6, len(HOURS)))
    runs = runs.sample(4000, random_state=1).assign(response=lambda rows: margin(**rows))
    assert not codes(pemsens.analyze(study(), runs)) & {"rows-not-random", "correlation-mismatch"}
    shuffled = runs.assign(wind=np.roll(runs["wind"], 1))
    assert "rows-not-random" in codes(pemsens.analyze(study(), shuffled))


@pytest.mark.parametrize(("cell", "keys"), [("", {}), ("NaN", {}), ("-999", {"missing": -999})])
def test_a_gap_is_refused_with_its_row(cell, keys):
    Path("gap.csv").write_text(f"load,wind\n70,1\n71,{cell}\n72,3\n")
    with pytest.raises(InputError, match=r"variables.wind.history: 'wind' has 1 gap.*row\(s\) 3"):
        pemsens.Study({"wind": {"history": "gap.csv", **keys}}, "wind")


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"variables.load.mean": 3}, "mean cannot be given with history"),
        ({"variables.load.column": "demand"}, "no column 'demand'"),
        (
            {"variables.load.records": [1, 2]},
            "has 6,000 records, and load of the same history has 2",
        ),
        ({"correlations.load.supply": 0.3}, "already say how load depends"),
        ({"form": {}}, "drawn by whole rows"),
        ({"sampling": {"method": "none"}}, "no few points describe the rows of a history"),
    ],
)
def test_what_does_not_suit_a_history_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        pemsens.run(study().updated(changes))


@pytest.mark.many_seeds
@pytest.mark.parametrize("budget", [500, 5000])
def test_the_interval_covers(budget):
    results = (pemsens.run(study(budget=budget, seed=seed)) for seed in range(60))
    assert np.mean([covers(result.failure, CHANCE.mean()) for result in results]) >= 0.88
