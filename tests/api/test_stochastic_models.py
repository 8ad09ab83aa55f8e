"""stochastic = true: a model that draws random numbers of its own, from a seed for each run."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.special import ndtr, ndtri

import pemsens
from normal_posterior import posterior
from pemsens.errors import InputError
from support import codes, distributed, findings, normals

TRUTH = ndtr(-2 / np.sqrt(2))  # of 2 - x1 - e, where e is a standard normal too
SAMPLES = {"samples": 2**12, "seed": 1}


def scalar(x1, seed):
    assert type(seed) is int
    return 2 - x1 - np.random.default_rng(seed).standard_normal()


def vectorized(x1, seed):
    return np.array([scalar(x, each) for x, each in zip(x1, seed.tolist(), strict=True)])


MODELS = {
    "scalar": {"python": scalar},
    "vectorized": {"python": vectorized, "vectorized": True},
    "array": {"python": lambda x, seed: vectorized(x[:, 0], seed), "array": True},
}


def study(kind="vectorized", **settings):
    settings.setdefault("sampling", SAMPLES)
    return pemsens.Study(normals(1), {**MODELS[kind], "stochastic": True}, **settings)


@pytest.mark.parametrize("kind", MODELS)
def test_the_probability_includes_the_randomness_of_the_model(kind):
    result = pemsens.run(study(kind))
    assert result.failure.probability == approx(TRUTH, abs=3 * np.sqrt(TRUTH / 2**12))
    rows = result.archive.rows
    assert len(set(rows.seed)) == len(rows)
    assert rows.seed.min() >= 0 and rows.seed.max() < 2**31
    assert rows.response == approx(vectorized(rows.x[:, 0], rows.seed))


@pytest.mark.parametrize(
    ("settings", "words"),
    [
        ({"constants": {"seed": 3}}, "constants.seed"),
        ({"variables": {**normals(1), "seed": {"mean": 0, "std": 1}}}, "variables.seed"),
        ({"model": {"python": lambda x1: x1, "stochastic": True}}, "argument called seed"),
        ({"model": {"python": scalar}}, "model.stochastic = true"),
        ({"model": {"expression": "2 - x1", "stochastic": True}}, "one more variable"),
    ],
)
def test_what_has_no_meaning_is_refused(settings, words):
    whole = {"variables": normals(1), "model": {"python": scalar, "stochastic": True}, **settings}
    with pytest.raises(InputError, match=words):
        pemsens.run(pemsens.Study(**whole))


def test_seeds_depend_on_the_study_seed_alone():
    few = {"samples": 128, "seed": 1}
    seeds = pemsens.run(study(sampling=few, moments={"scheme": "none"})).archive.rows.seed
    one_by_one = study("scalar", sampling=few, moments={"scheme": "none"})
    in_workers = pemsens.run(one_by_one, workers=2).archive.rows.seed
    assert list(in_workers) == list(seeds)
    assert not set(pemsens.run(study(sampling=few), seed=2).archive.rows.seed) & set(seeds)


def test_seeds_are_spread_evenly_and_unrelated_to_their_neighbours():
    sampled = study(sampling={"samples": 2**16, "seed": 0})
    seeds = pemsens.points(sampled)["seed"].to_numpy()
    assert len(set(seeds)) == len(seeds)
    for part in (seeds / 2**31, (seeds % 256 + 0.5) / 256):
        assert part.mean() == approx(0.5, abs=0.006)
        assert np.corrcoef(part[1:], part[:-1])[0, 1] == approx(0, abs=0.016)


def two_values():
    """A study that asks for each of its two points many times over."""
    variables = {"x1": {"distribution": "discrete", "values": [0, 1], "probabilities": [0.5, 0.5]}}
    return study("scalar", sampling={"samples": 1024, "seed": 1}).updated({"variables": variables})


def test_a_point_that_is_asked_for_again_is_another_run_even_in_the_journal():
    first = pemsens.run(two_values(), journal="j")
    assert len(set(first.archive.rows.response)) == first.model_calls
    resumed = pemsens.run(two_values(), journal="j")
    assert findings(resumed) == findings(first)
    assert resumed.reused_calls == first.model_calls - 1  # one is repeated, with its seed


def test_a_crash_at_one_seed_spoils_no_other_run_of_that_point():
    def crashing(x1, seed):
        if seed % 10 == 0:
            raise RuntimeError("diverged")
        return 1.0

    changes = {"model.python": crashing, "model.on_error": "failure"}
    result = pemsens.run(two_values().updated(changes))
    assert result.failure.probability == approx(0.1, abs=0.03)


@pytest.mark.parametrize("budget", [80, 2000])
def test_an_interrupted_study_loses_no_run(budget):
    searched = study("scalar", sampling={"budget": budget, "seed": 1})
    whole = pemsens.run(searched, journal="whole")
    lines = Path("whole").read_text().splitlines()
    Path("half").write_text("\n".join(lines[: len(lines) // 2]))
    stored = sum('"seeds"' in line for line in lines[: len(lines) // 2])
    resumed = pemsens.run(searched, journal="half")
    assert resumed.reused_calls == stored - 1
    assert findings(resumed) == findings(whole)


def test_more_samples_reuse_the_earlier_ones_and_repeat_no_seed():
    def run(samples):
        sampling = {"samples": samples, "seed": 1}
        extended = study("scalar", sampling=sampling, moments={"scheme": "none"})
        return pemsens.run(extended, journal="j")

    run(128)
    result = run(256)
    assert result.reused_calls == 128 - 1
    rows = result.archive.rows
    assert len(set(rows.seed)) == 256
    assert rows.response == approx(vectorized(rows.x[:, 0], rows.seed))
    assert findings(run(256)) == findings(result)


def test_a_surrogate_trains_on_the_runs_of_another_seed():
    pemsens.run(study("scalar", sampling={"samples": 64, "seed": 1}), journal="j")
    trained = study("scalar", sampling={"method": "surrogate", "budget": 60, "seed": 2})
    result = pemsens.run(trained, journal="j")
    assert result.reused_calls >= 20
    real = result.archive.rows[~result.archive.rows.predicted]
    assert real.response == approx(vectorized(real.x[:, 0], real.seed))


@pytest.mark.parametrize("declared", [False, True])
def test_the_journal_names_a_model_that_does_not_repeat_its_runs(declared):
    Path("m.py").write_text(
        "import os, random\n"
        "rng = random.Random(os.path.exists('again'))\n"
        "def g(x1, seed=None):\n"
        "    return 2 - x1 - rng.gauss(0, 1)\n"
    )
    model = {"python": "m.py:g", "stochastic": declared}
    random = pemsens.Study(normals(1), model, sampling={"samples": 64, "seed": 1})
    pemsens.run(random, journal="j")
    Path("again").touch()
    warnings = {doubt.code: doubt.message for doubt in pemsens.run(random, journal="j").warnings}
    assert ("one seed" if declared else "model.stochastic = true") in warnings["model-is-random"]


def test_the_seed_is_stored_with_each_run(cli):
    result = pemsens.run(study())
    pemsens.save(result, "r.h5")
    stored = pemsens.load("r.h5")
    assert stored.to_dict() == result.to_dict()
    cli("export", "r.h5", "-o", "runs.csv", "--table", "evaluations")
    table = pd.read_csv("runs.csv")
    assert table.response.to_numpy() == approx(vectorized(table.x1, table.seed))
    again = pemsens.analyze(study().updated({"sampling": None}), "runs.csv")
    assert again.failure.probability == approx(result.failure.probability)
    assert list(again.regions) == ["x1"]


def test_points_carry_seeds_for_a_model_that_runs_elsewhere(cli):
    Path("s.toml").write_text(
        'variables.x1 = { distribution = "normal", mean = 0, std = 1 }\n'
        "model.stochastic = true\nsampling.samples = 4096\n"
    )
    for _ in range(2):  # a table that is still empty may be written again
        cli("points", "s.toml", "-o", "p.csv")
    table = pd.read_csv("p.csv")
    assert list(table) == ["x1", "seed", "response"]
    table["response"] = vectorized(table.x1, table.seed)
    result = pemsens.analyze(pemsens.load_study("s.toml"), table.sample(frac=1, random_state=0))
    assert result.failure.probability == approx(TRUTH, abs=3 * np.sqrt(TRUTH / 4096))
    assert list(result.regions) == ["x1"] and not codes(result) and not result.outputs
    rows = result.archive.rows
    assert rows.response == approx(vectorized(rows.x[:, 0], rows.seed))


def test_a_what_if_a_plan_and_a_design_include_the_randomness():
    tested = {"x1": distributed("normal", 0, 1, tests=20, test_cost=1)}
    sampled = study(sampling={"samples": 2**14, "seed": 1}).updated({"variables": tested})
    result = pemsens.run(sampled)
    moved = pemsens.whatif(result, {"variables.x1.mean": 0.2})
    assert moved.failure.probability == approx(ndtr(-1.8 / np.sqrt(2)), rel=0.08)
    # β = (2 - mean)/√(1 + std²), whose slopes are 1/√2 by both; 20 tests give 1/20 and 1/40.
    index_std = pemsens.plan(result, budget=10).plan.reliability_index_std.now
    assert index_std == approx(np.sqrt(0.5 / 20 + 0.5 / 40), rel=0.1)
    design = pemsens.design(sampled, "variables.x1.mean", target_index=1.8).design
    grid = posterior(design.value, 1, tests=20)
    predictive = grid.weight @ ndtr((grid.mean - 2) / np.hypot(1, grid.std))
    assert -ndtri(predictive) == approx(1.8, abs=0.12 / np.sqrt(2))


@pytest.mark.parametrize(
    ("changes", "instead"),
    [
        ({"form": {}}, "sampling alone"),
        ({"sampling": {"method": "none"}}, "method auto"),
        ({"moments.scheme": "hong-2n+1"}, "the samples give"),
        ({"indices": {}}, "first-order"),
    ],
)
def test_methods_that_take_the_model_for_repeatable_are_refused(changes, instead):
    def never(x1, seed):
        pytest.fail("the model was called")

    with pytest.raises(InputError, match=instead):
        pemsens.run(study().updated({"model.python": never, **changes}))


@pytest.mark.parametrize("function", [pemsens.points, pemsens.point_estimate])
def test_there_are_no_point_estimates_to_run_elsewhere(function):
    with pytest.raises(InputError, match=r"sampling\.samples"):
        function(study(sampling={}))


@pytest.mark.skipif(not shutil.which("cat"), reason="needs the program cat")
@pytest.mark.parametrize("placeholder", ["{{ seed }}", "{{ seed:12d }}"])
def test_a_template_takes_the_seed_as_a_whole_number(placeholder):
    Path("deck").write_text(f"x={{{{ x1 }}}}\nseed={placeholder};")
    model = {
        "command": ["cat", "deck"],
        "templates": ["deck"],
        "outputs": {"echoed": {"pattern": r"seed=\s*(\d+);"}},
        "stochastic": True,
    }
    program = pemsens.Study(normals(1), model, sampling={"samples": 64, "seed": 1})
    rows = pemsens.run(program, workers=2).archive.rows
    assert list(rows.response) == list(rows.seed)
    with pytest.raises(InputError, match=r"model\.stochastic = true"):
        pemsens.run(program.updated({"model.stochastic": False}))
    Path("deck").write_text("x={{ x1 }}")
    with pytest.raises(InputError, match=r"put \{\{ seed \}\}"):
        pemsens.run(program)
