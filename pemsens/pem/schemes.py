"""The table of schemes, the checks before the model is called, and the summary afterwards."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from pemsens.core.doubts import HEAVY_TAILS, INTERACTIONS, MOMENTS_UNAVAILABLE, NEGATIVE_WEIGHTS
from pemsens.core.records import Doubt, Moments
from pemsens.core.runs import Array
from pemsens.errors import InputError, listing
from pemsens.inputs.copulas import GaussianCopula
from pemsens.inputs.discrete import Discrete
from pemsens.inputs.joint import JointDistribution
from pemsens.inputs.recipe import MOMENT_NAMES
from pemsens.pem import hong, rosenblueth, spherical, zhao_ono
from pemsens.pem.rule import Rule

DEFAULT_ORDER = 7
MAX_CALLS = 100_000
MAX_COORDINATES = 100_000_000  # of all the points together, which is 800 MB


@dataclass(frozen=True)
class Scheme:
    """A point estimate scheme.

    Attributes
    ----------
    build
        Makes the rule, from the inputs and, if it is `ordered`, the order.
    calls
        The most runs that it needs for n inputs and an order of m.
    correlated
        Whether it can honour correlations.
    ordered
        Whether the user chooses its order: the number of points for each input. Such a scheme
        works from whole distributions, and any other from moments and correlations alone.
    sees_interactions
        Whether it moves several inputs at once.
    """

    build: Callable[..., Rule]
    calls: Callable[[int, int], int]
    correlated: bool = True
    ordered: bool = False
    sees_interactions: bool = False


SCHEMES: dict[str, Scheme] = {
    "rosenblueth": Scheme(rosenblueth.corners, lambda n, m: 2**n, sees_interactions=True),
    "rosenblueth-2n+1": Scheme(rosenblueth.axes, lambda n, m: 2 * n + 1, correlated=False),
    "gorman": Scheme(rosenblueth.gorman, lambda n, m: 2 * n + 1, correlated=False),
    "hong-2n": Scheme(hong.two_points, lambda n, m: 2 * n),
    "hong-2n+1": Scheme(hong.two_points_and_centre, lambda n, m: 2 * n + 1),
    "hong-3n": Scheme(hong.three_points, lambda n, m: 3 * n),
    "harr": Scheme(spherical.harr, lambda n, m: 2 * n),
    "lind": Scheme(spherical.lind, lambda n, m: 2 * n),
    "zhao-ono": Scheme(zhao_ono.additive, lambda n, m: m * n + 1, ordered=True),
    "zhao-ono-product": Scheme(zhao_ono.product, lambda n, m: m * n + 1, ordered=True),
    "zhao-ono-pairs": Scheme(
        zhao_ono.pairs,
        lambda n, m: m * n + 1 + m * m * n * (n - 1) // 2,
        ordered=True,
        sees_interactions=True,
    ),
}


def obstacle(inputs: JointDistribution) -> str | None:
    """Why no scheme suits these inputs, if none does."""
    if inputs.histories:
        return "no few points describe the rows of a history"
    if not inputs.latent:
        return None
    names = listing(inputs.names[i] for i in inputs.latent)
    return f"no few points describe discrete inputs that depend on others ({names})"


def make_rule(name: str, inputs: JointDistribution, order: int | None = None) -> Rule:
    """Build the rule of a scheme, or raise an InputError that says why it cannot serve."""
    scheme = SCHEMES[name]
    order = order or DEFAULT_ORDER
    try:
        _require_affordable(scheme, len(inputs), order)
        _require_suitable(scheme, inputs)
        rule = scheme.build(inputs, order) if scheme.ordered else scheme.build(inputs)
        _require_support(inputs, rule.points)
    except InputError as error:
        raise InputError(f"moments.scheme: {name} {error}") from error
    if name == "rosenblueth" and rule.weights.min() < -1e-12:
        return replace(rule, doubts=(NEGATIVE_WEIGHTS(weight=rule.weights.min()),))
    return rule


def _require_affordable(scheme: Scheme, n: int, order: int) -> None:
    calls = scheme.calls(n, order)
    if calls > MAX_CALLS or calls * n > MAX_COORDINATES:
        count = f"{calls:,}" if calls < 10**18 else f"2^{n}"
        raise InputError(
            f"needs up to {count} model calls for {n:,} variables, which is too many. "
            f"hong-2n+1 needs {2 * n + 1:,}, and zhao-ono at most {DEFAULT_ORDER * n + 1:,}."
        )


def _require_suitable(scheme: Scheme, inputs: JointDistribution) -> None:
    """Raise an InputError unless the scheme can honour the dependence among the inputs."""
    if reason := obstacle(inputs):
        raise InputError(f"cannot serve, since {reason}. Use the scheme auto or none.")
    only_gaussian = all(isinstance(copula, GaussianCopula) for copula in inputs.copulas)
    if not scheme.ordered and (inputs.conditional or not only_gaussian):
        raise InputError(
            "knows only moments and correlations, which do not describe how "
            "these inputs depend on each other. Use zhao-ono."
        )
    if inputs.correlated and not scheme.correlated:
        raise InputError("cannot honour correlations. Use zhao-ono, hong-2n+1 or harr.")


def _require_support(inputs: JointDistribution, points: Array) -> None:
    """Raise an InputError if a point is impossible. Discrete values are rounded in place."""
    for variable, column in zip(inputs.variables, points.T, strict=True):
        if variable.depends:
            continue
        marginal = variable.marginal
        if variable.assumed:
            # A distribution assumed for sampling says nothing of where the input can really be.
            lower, upper = variable.recipe.get("truncate") or (-np.inf, np.inf)
        else:
            lower, upper = marginal.support
        if isinstance(marginal, Discrete) and not variable.assumed:
            impossible = column[~marginal.holds(column)]
            if len(impossible):
                raise InputError(
                    f"puts {variable.name} at {impossible[0]:.4g}, which is none of its values. "
                    "Use zhao-ono."
                )
            column[:] = marginal.values[marginal.position(column)]
        outside = column[~((column >= lower) & (column <= upper))]
        if len(outside):
            raise InputError(
                f"puts {variable.name} at {outside[0]:.4g}, outside its support "
                f"[{lower:g}, {upper:g}]. Use zhao-ono, whose points are always possible."
            )


def summarize(
    name: str, inputs: JointDistribution, rule: Rule, responses: Array
) -> tuple[Moments, list[Doubt]]:
    """The moments that a rule gives for these responses, and what is in doubt about them."""
    if np.isnan(responses).any():
        doubt = MOMENTS_UNAVAILABLE(cause=f"{np.isnan(responses).sum()} of their runs failed")
        return Moments(scheme=name, model_calls=len(responses)), [doubt]
    values, combined = rule.estimate(responses)
    moments = Moments(
        scheme=name,
        model_calls=len(responses),
        **dict(zip(MOMENT_NAMES, values, strict=True)),
        variance_share=_variance_shares(inputs, combined.variance_parts),
    )
    doubts = [*rule.doubts, *combined.doubts, *_heavy_tail_doubts(inputs)]
    if moments.std == 0 and len(inputs) > 1 and not SCHEMES[name].sees_interactions:
        finding = "it saw no variance, as happens when inputs act only together, like x1 · x2"
        remedy = "Use zhao-ono-pairs, or sample."
        doubts.append(INTERACTIONS(scheme=name, finding=finding, remedy=remedy))
    if rule.judge:
        doubts += rule.judge(responses)
    return moments, doubts


def _variance_shares(
    inputs: JointDistribution, parts: Array | None
) -> dict[str, float | None] | None:
    if parts is None or not parts.sum() > 0:
        return None
    return dict(zip(inputs.names, (parts / parts.sum()).tolist(), strict=True))


def _heavy_tail_doubts(inputs: JointDistribution) -> list[Doubt]:
    """A warning, if any input lacks one of its first four moments."""
    heavy = [v.name for v in inputs.variables if not np.isfinite(v.marginal.moments[:4]).all()]
    return [HEAVY_TAILS(names=listing(heavy))] if heavy else []
