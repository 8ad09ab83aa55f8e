import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats
from scipy.special import ndtr, ndtri

from pemsens.pem.additivity import interaction_misfit
from support import distributed, normals, run


@pytest.mark.parametrize(
    ("response", "interacts"),
    [
        (lambda u: np.sum(u + u**2, axis=1), False),
        (lambda u: 7 - np.exp(u.sum(axis=1) / 5), False),
        (lambda u: np.abs(u.cumsum(axis=1)).max(axis=1), True),
    ],
)
def test_a_dozen_runs_tell_a_sum_or_a_product_from_the_rest(response, interacts):
    misfit = interaction_misfit(lambda u: response(u)[:, None], 50)
    assert misfit > 0.1 if interacts else misfit < 1e-9


def test_point_estimates_that_cannot_aim_leave_the_calls_to_sampling():
    links = {f"R{i}": distributed("lognormal", 100, 10) for i in range(150)}
    weakest = {"python": lambda x: x.min(axis=1) - 65, "array": True}
    result = run(links, weakest, budget=2500)
    stages = result.table("evaluations")["stage"]
    assert np.isin(stages, ["moments", "probe"]).sum() <= 250


def test_point_estimates_of_a_sum_are_kept():
    result = run(normals(60), f"30 - ({'+'.join(normals(60))})", budget=2000)
    assert result.moments.std == approx(60**0.5)


def first_passage(steps, limit):
    """Whether a moving sum of white noise leaves ±limit, and P_f by conditional sampling."""
    lags = np.subtract.outer(np.arange(steps), np.arange(steps))
    weights = np.where(lags >= 0, 0.7 ** np.abs(lags) * np.cos(lags), 0)
    weights /= np.linalg.norm(weights[-1])
    scales = np.linalg.norm(weights, axis=1)
    # Draw a step that fails, in proportion to its probability; then divide by how many fail.
    rng = np.random.default_rng(0)
    each = ndtr(-limit / scales)
    step = rng.choice(steps, 40_000, p=each / each.sum())
    normal = (weights / scales[:, None])[step]
    u = rng.standard_normal(normal.shape)
    beyond = -ndtri(rng.random(len(u)) * each[step])
    u += (beyond - np.sum(u * normal, axis=1))[:, None] * normal
    truth = 2 * each.sum() * np.mean(1 / np.sum(np.abs(u @ weights.T) >= limit, axis=1))
    return {"python": lambda x: limit - np.abs(x @ weights.T).max(axis=1), "array": True}, truth


def test_first_passage_hidden_in_one_number():
    model, truth = first_passage(60, 4.5)
    failure = run(normals(60), model, budget=2000).failure
    assert failure.probability == approx(truth, rel=0.1) and not failure.doubts


def test_a_study_of_two_thousand_calls_keeps_eight_workers_busy():
    batches = []

    def margin(x):
        batches.append(len(x))
        return 9 - np.exp(x[:, 0] / 3) - x[:, 1:].sum(axis=1)

    result = run(normals(6), {"python": margin, "array": True}, budget=2000)
    assert np.ceil(np.array(batches) / 8).sum() <= result.model_calls / 5


@pytest.mark.parametrize("seed", [0, 1, 2])
def test_a_load_that_a_row_of_members_shares_is_not_shifted_with_them(seed):
    def weakest(x):
        return 5.6 - x[:, :30].max(axis=1) - 0.7 * x[:, 30]

    def given_load(load):
        return stats.norm.pdf(load) * -np.expm1(30 * stats.norm.logcdf(5.6 - 0.7 * load))

    truth = integrate.quad(given_load, -8, 12, epsabs=0)[0]
    failure = run(normals(31), {"python": weakest, "array": True}, budget=2000, seed=seed).failure
    assert failure.probability == approx(truth, rel=0.2) and not failure.doubts
