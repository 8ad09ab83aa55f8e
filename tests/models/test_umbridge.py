from pathlib import Path

import pytest
from pytest import approx
from scipy.special import ndtr

import pemsens
from support import distributed, normals
from umbridge_server import bridged


@pytest.fixture(scope="module")
def url(tmp_path_factory):
    with bridged(tmp_path_factory.mktemp("server") / "log") as (address, _):
        yield address


def study(url, variables=None, sampling=None, timeout=None, on_error=None, **server):
    model = {
        "umbridge": {"url": url, "name": "forward", "outputs": ["a", "b"], **server},
        "expression": "2 - a + b / 1000",
        "timeout": timeout,
        "on_error": on_error,
    }
    sampling = {"seed": 1, **(sampling or {"samples": 64})}
    return pemsens.Study(variables or normals(2), model, sampling=sampling)


def test_the_default_budget_is_that_of_a_costly_model(url):
    result = pemsens.run(study(url, sampling={"method": "auto"}), workers=2)
    assert result.failure.probability == approx(ndtr(-2), rel=0.02) and result.model_calls <= 200
    pemsens.save(result, "r.h5")
    moved = pemsens.whatif(pemsens.load("r.h5"), {"failure.below": 0.1})
    assert moved.failure.probability == approx(ndtr(-1.9), rel=0.03)


def test_a_fixed_variable_keeps_its_place(url):
    result = pemsens.run(
        study(url, {"fixed": distributed("normal", 7, 0), "x": distributed("normal", 0, 1)})
    )
    assert set(result.table("evaluations")["a"]) == {7}


@pytest.mark.parametrize(
    ("settings", "error", "cause"),
    [
        ({"name": "froward"}, pemsens.InputError, "Did you mean 'forward'"),
        ({"variables": normals(3)}, pemsens.InputError, "takes 2 number.*has 3"),
        ({"outputs": ["a", "b", "c"]}, pemsens.InputError, "gives 2 number.*3 are named"),
        ({"config": {"fault": "short"}}, pemsens.ModelError, "output vectors"),
        ({"config": {"fault": "slow"}, "timeout": 1}, pemsens.ModelError, "within 1 s"),
        ({"config": {"fault": "raise"}}, pemsens.ModelError, "failed at x1 = .*500"),
        ({"config": {"fault": "nan"}}, pemsens.ModelError, "failed at x1 = .*NaN"),
    ],
    ids=str,
)
def test_a_fault_is_named(url, settings, error, cause):
    with pytest.raises(error, match=cause):
        pemsens.run(study(url, **settings))


@pytest.mark.parametrize("address", ["localhost:4242", "ftp://127.0.0.1", "http://a:b@127.0.0.1"])
def test_only_a_plain_web_address_is_taken(address):
    with pytest.raises(pemsens.InputError, match="expected an address"):
        pemsens.run(study(address))


def test_a_failed_run_can_be_bounded(url):
    result = pemsens.run(study(url, config={"fault": "raise"}, on_error="continue"))
    assert result.failure.bounds[1] == approx(ndtr(-1), abs=0.04)


def test_a_server_that_goes_down_costs_no_finished_run():
    with bridged("log") as (address, process):

        def stop(stage, done, total):
            if done == 40:
                process.kill()
                process.wait()

        for _ in range(2):  # in the middle, and then from the start
            with pytest.raises(pemsens.ModelError, match="Cannot reach the UM-Bridge server"):
                pemsens.run(study(address, on_error="continue"), journal="j", progress=stop)
    with bridged("log") as (address, _):
        result = pemsens.run(study(address, on_error="continue"), journal="j")
    assert result.reused_calls == 39  # one was repeated, to check that it is the same model
    assert len(Path("log").read_text().splitlines()) == result.model_calls + 1


def test_a_stochastic_server_gets_each_seed_in_its_config(url):
    stochastic = study(url).updated({"model.stochastic": True})
    rows = pemsens.run(stochastic, workers=2).archive.rows
    assert list(rows.outputs["b"]) == list(rows.seed)
    with pytest.raises(pemsens.InputError, match=r"config\.seed"):
        pemsens.run(stochastic.updated({"model.umbridge.config.seed": 1}))


@pytest.mark.parametrize("fault", ["raise", "nan"])
def test_a_run_that_the_server_cannot_finish_can_count_as_a_failure(url, fault):
    result = pemsens.run(study(url, on_error="failure", config={"fault": fault}))
    assert result.failure.probability == approx(ndtr(-1), abs=0.06)
    assert result.failure.no_result_share == 1
