"""Thirteen simulated problems, on which the methods are tuned."""

import numpy as np

from solver_problems.problem import (
    Problem,
    bernoulli,
    columns,
    gumbel,
    hashed,
    jitter,
    lognormal,
    normal,
    numbered,
    readings,
    weibull,
)


def plate(x: np.ndarray) -> np.ndarray:
    """The utilisation of a ship's deck plate in compression, by Faulkner's formula."""
    yield_stress, modulus, thickness, imperfection, still_water, wave = x.T
    slenderness = 800 / np.abs(thickness) * np.sqrt(yield_stress / np.abs(modulus))
    strength = yield_stress * (2 / slenderness - 1 / slenderness**2) / (1 + 0.6 * imperfection)
    return (still_water + wave) / strength


def plate_with_jitter(x: np.ndarray) -> np.ndarray:
    """The same, with a jitter of 2% of the utilisation's standard deviation, which is 0.095."""
    return plate(x) + jitter(x, 0.02 * 0.095)


PLATE_VARIABLES = {
    "fy": lognormal(355, 0.07),
    "E": normal(206e3, 6e3),
    "t": normal(14, 0.45),
    "w0": lognormal(0.1, 0.5),
    "sw": normal(55, 14),
    "wave": gumbel(70, 0.2),
}
PLATE = Problem("plate_clean", PLATE_VARIABLES, plate, 3.3267e-4, study={"failure": {"above": 1.0}})
PLATE_WITH_JITTER = Problem(
    "plate_jitter2", PLATE_VARIABLES, plate_with_jitter, 3.3344e-4, study=PLATE.study
)


def _sram_lobe(shifts: np.ndarray) -> np.ndarray:
    """One lobe of the butterfly curve, from the shifts of six threshold voltages."""
    down1, down2, gate1, gate2, up1, up2 = shifts.T
    linear = (
        178 - 0.52 * down1 + 0.38 * down2 + 0.3 * gate1 - 0.06 * gate2 - 0.08 * up1 + 0.17 * up2
    )
    return linear - 0.0006 * (down1 - gate1) ** 2 + 0.0003 * down1 * down2


def sram(x: np.ndarray) -> np.ndarray:
    """The read margin of a memory cell: the smaller of two mirror lobes, with a jitter of 1%."""
    mirrored = x[:, [1, 0, 3, 2, 5, 4]]
    return np.minimum(_sram_lobe(x), _sram_lobe(mirrored)) + jitter(x, 0.01 * 16)


SRAM = Problem(
    "sram_jitter1",
    {
        "pd1": normal(0, 30),
        "pd2": normal(0, 30),
        "pg1": normal(0, 34),
        "pg2": normal(0, 34),
        "pu1": normal(0, 38),
        "pu2": normal(0, 38),
    },
    sram,
    8.8452e-10,
)


def mooring_given(x: np.ndarray, extreme: np.ndarray) -> np.ndarray:
    """The margin of a mooring line in a 3-hour storm, given its largest wave's Gumbel variate."""
    wave_height, period, wind, drag, breaking_load = x.T
    tension_std = 42 * wave_height * (1 + 0.5 * np.exp(-(((period - 14) / 4) ** 2)))
    peak_factor = np.sqrt(2 * np.maximum(np.log(10800 / period) + extreme, 0))
    return breaking_load - (900 + 0.9 * drag * wind**2 + tension_std * peak_factor)


def mooring(x: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """The same, from a simulator that draws its own waves."""
    return mooring_given(x, np.array([np.random.default_rng(each).gumbel() for each in seed]))


MOORING = Problem(
    "mooring_stochastic",
    {
        "Hs": gumbel(9, 0.13),
        "Tp": lognormal(13, 0.1),
        "U": weibull(28, 0.14),
        "Cd": lognormal(1.1, 0.12),
        "MBL": lognormal(6500, 0.06),
    },
    mooring,
    4.2449e-5,
    model={"stochastic": True},
)


def feeder(x: np.ndarray) -> np.ndarray:
    """The voltage at the end of a feeder, or NaN where the load flow diverges.

    It has no solution past the nose of the voltage curve, and diverges ever more often near it.
    """
    power, reactive_ratio, reactance, resistance, source = x.T
    reactive = power * reactive_ratio
    linear_term = source**2 - 2 * (power * resistance + reactive * reactance)
    discriminant = linear_term**2 - 4 * (power**2 + reactive**2) * (resistance**2 + reactance**2)
    voltage = np.sqrt(np.abs(linear_term + np.sqrt(np.abs(discriminant))) / 2)
    solvable = (discriminant > 0) & (linear_term > 0)
    diverges = hashed(x) < np.clip((0.80 - voltage) / 0.15, 0, 1)
    return np.where(solvable & ~diverges, voltage, np.nan)


FEEDER = Problem(
    "feeder_diverges",
    {
        "P": gumbel(0.8, 0.13),
        "tan": normal(0.33, 0.06),
        "Xl": lognormal(0.22, 0.08),
        "Rl": lognormal(0.06, 0.1),
        "E": normal(1.03, 0.015),
    },
    feeder,
    6.5937e-3,
    model={"on_error": "failure"},
    study={"failure": {"below": 0.75}},
)


def drift(x: np.ndarray) -> np.ndarray:
    """The peak storey drift of a frame in an earthquake. A collapse is reported as 10%."""
    acceleration, stiffness, strength, damping, ductility, record = x.T
    strength_ratio = acceleration * record / strength
    elastic = 0.011 * acceleration * record / stiffness * (0.05 / damping) ** 0.3
    inelastic = elastic * (1 + 0.08 * np.maximum(strength_ratio - 1, 0))
    return np.where(strength_ratio > 0.9 * ductility**0.8, 0.10, np.minimum(inelastic, 0.10))


DRIFT = Problem(
    "drift_service",
    {
        "Sa": lognormal(0.2, 0.4),
        "k": lognormal(1, 0.12),
        "Fy": lognormal(0.55, 0.12),
        "zeta": lognormal(0.04, 0.3),
        "duct": lognormal(6, 0.55),
        "rec": lognormal(1, 0.25),
    },
    drift,
    1.4188e-4,
    study={"failure": {"above": 0.015}},
)


def _impulse_responses(steps: int, step: float, damping: float) -> np.ndarray:
    """The displacement of a 1 Hz oscillator at each time (row) from a pulse at each (column).

    It is scaled so that unit white noise gives a standard deviation of 1 at the last time.
    """
    times = np.arange(steps) * step
    lag = np.maximum(times[:, None] - times + step, 0)
    responses = np.exp(-damping * 2 * np.pi * lag) * np.sin(2 * np.pi * lag) * np.tri(steps)
    return responses / np.linalg.norm(responses[-1])


IMPULSE_RESPONSES = _impulse_responses(steps=120, step=0.08, damping=0.04)


def oscillator(x: np.ndarray) -> np.ndarray:
    """The largest displacement of a linear oscillator under 120 steps of white noise."""
    return np.abs(x @ IMPULSE_RESPONSES.T).max(axis=1)


OSCILLATOR = Problem(
    "oscillator_120",
    numbered("w", 120, normal(0, 1)),
    oscillator,
    1.3067e-4,
    study={"failure": {"above": 4.6}},
)


def _karhunen_loeve(points: np.ndarray, lengths: np.ndarray, terms: int) -> np.ndarray:
    """The leading modes of a field with exponential correlation, with a row for each point."""
    correlation = np.exp(-(np.abs(points[:, None] - points[None]) / lengths).sum(axis=-1))
    # A slight slope on the diagonal and a fixed sign make the modes the same on every machine.
    values, vectors = np.linalg.eigh(correlation + np.diag(np.linspace(0, 1e-6, len(points))))
    leading = vectors[:, ::-1][:, :terms]
    return leading * np.where(leading[0] < 0, -1, 1) * np.sqrt(values[::-1][:terms])


def _raft_influence(points: np.ndarray) -> np.ndarray:
    """The share of the settlement that each cell of a uniform soil would give."""
    across, depth = points.T
    influence = 1 / (1 + (depth / 3) ** 1.5) * np.exp(-(((across - 6) / (2 + 0.6 * depth)) ** 2))
    return influence / influence.sum()


SOIL_CELLS = np.array([(across + 0.5, depth + 0.5) for across in range(12) for depth in range(8)])
SOIL_MODES = _karhunen_loeve(SOIL_CELLS, lengths=np.array([6.0, 2.5]), terms=40)
SOIL_INFLUENCE = _raft_influence(SOIL_CELLS)


def raft(x: np.ndarray) -> np.ndarray:
    """The settlement of a raft on soil whose modulus is a lognormal field in two dimensions."""
    compliance = np.exp(-0.5 * x[:, 1:] @ SOIL_MODES.T)
    return x[:, 0] * (compliance @ SOIL_INFLUENCE) / 8


RAFT = Problem(
    "raft_kl40",
    {"q": lognormal(150, 0.12), **numbered("xi", 40, normal(0, 1))},
    raft,
    8.0528e-5,
    study={"failure": {"above": 65}},
)


def water_main(x: np.ndarray) -> np.ndarray:
    """The head lost in eight reaches of 400 m, by Hazen and Williams. All 24 inputs matter."""
    draw_off, bore, roughness = np.split(x, 3, axis=1)
    flow = np.cumsum(draw_off[:, ::-1], axis=1)[:, ::-1]
    return (10.67 * 400 * flow**1.852 / (roughness**1.852 * bore**4.87)).sum(axis=1)


WATER_MAIN = Problem(
    "main_24",
    {
        **numbered("q", 8, gumbel(0.01, 0.25)),
        **{f"D{i}": lognormal(round(0.27 * ((8 - i) / 8) ** 0.42, 3), 0.035) for i in range(8)},
        **numbered("C", 8, weibull(115, 0.11)),
    },
    water_main,
    7.2213e-5,
    study={"failure": {"above": 110}},
)

READING_TIMES = np.array([0.15, 0.3, 0.45, 0.6, 0.8, 1.0])


def embankment(x: np.ndarray) -> dict[str, np.ndarray]:
    """The settlement of an embankment at six early times, and in the end."""
    consolidation, rate, creep = x.T
    early = consolidation[:, None] * (1 - np.exp(-rate[:, None] * READING_TIMES))
    return {**columns("s", early), "final": consolidation + creep}


def _plate_readings() -> np.ndarray:
    """Simulated readings of an embankment that consolidates by 430 mm, at a rate of 1.1."""
    errors = np.array([2.1, -3.4, 0.8, 4.0, -1.9, -0.6])
    return np.round(430 * (1 - np.exp(-1.1 * READING_TIMES)) + errors, 1)


EMBANKMENT = Problem(
    "embank_obs6",
    {"S": lognormal(400, 0.3), "cv": lognormal(1.2, 0.5), "creep": lognormal(50, 0.3)},
    embankment,
    6.0124e-5,
    model={"expression": "590 - final"},
    study={"observations": readings("s", _plate_readings(), std=3)},
)


def _deflection_by_segment(gauge: float, load: float) -> np.ndarray:
    """What each of eight segments adds to the deflection at one place from a load at another.

    It is found by virtual work, and scaled so that a central load deflects the centre by 1.
    """
    along = (np.arange(80) + 0.5) / 80
    first, second = (
        np.where(along < at, along * (1 - at), at * (1 - along)) for at in (gauge, load)
    )
    return (first * second).reshape(8, 10).sum(axis=1) / 80 * 48


GAUGES = (np.arange(10) + 0.5) / 10
LOAD_TEST = 20 * np.array(
    [_deflection_by_segment(at, load) for load in (0.3, 0.7) for at in GAUGES]
)
MIDSPAN = _deflection_by_segment(0.5, 0.5)


def girder(x: np.ndarray) -> dict[str, np.ndarray]:
    """Twenty deflections of a girder in a load test, and its sag under traffic."""
    flexibility, traffic = x[:, :8], x[:, 8]
    return {**columns("d", flexibility @ LOAD_TEST.T), "sag": traffic * (flexibility @ MIDSPAN)}


def _load_test_readings() -> np.ndarray:
    """Simulated readings of a girder that is soft near its middle."""
    flexibility = np.array([1.05, 0.9, 1.1, 1.28, 1.12, 0.95, 1, 1.08])
    errors = 0.1 * np.random.default_rng(5).standard_normal(20)
    return np.round(LOAD_TEST @ flexibility + errors, 2)


GIRDER = Problem(
    "girder_obs20",
    {**numbered("f", 8, normal(1, 0.15)), "P": gumbel(20, 0.15)},
    girder,
    9.9271e-5,
    model={"expression": "45 - sag"},
    study={"observations": readings("d", _load_test_readings(), std=0.1)},
)


def pole(R: np.ndarray, k: np.ndarray, V: np.ndarray, t: np.ndarray) -> np.ndarray:
    """The margin of a decaying timber pole under each year's wind.

    Failure in the first year is very much rarer than in the thirtieth.
    """
    return R * np.exp(-k * t) ** 3 - 0.04 * V**2


POLE = Problem(
    "pole_axis",
    {
        "R": lognormal(150, 0.14),
        "k": lognormal(0.006, 0.35),
        "V": {**gumbel(22, 0.11), "along": "t"},
    },
    pole,
    4.0709e-4,
    model={"vectorized": True},
    study={"axes": {"t": {"from": 1, "to": 30}}},
)


def pumps(x: np.ndarray) -> dict[str, np.ndarray]:
    """The spare head of five pumps, of which three must deliver. Each may also fail to start."""
    starts, head, needed = x[:, :5], x[:, 5:10], x[:, 10:]
    return columns("m", starts * head - needed)


PUMPS = Problem(
    "pumps_3of5",
    {
        **numbered("up", 5, bernoulli(0.98)),
        **numbered("H", 5, lognormal(60, 0.08)),
        "need": gumbel(38, 0.1),
    },
    pumps,
    6.2091e-4,
    study={
        "modes": {f"p{i}": f"m{i} <= 0" for i in range(5)},
        "failure": {"when": "at_least(3, p0, p1, p2, p3, p4)"},
    },
)

DEVELOPMENT = (
    PLATE,
    PLATE_WITH_JITTER,
    SRAM,
    MOORING,
    FEEDER,
    DRIFT,
    OSCILLATOR,
    RAFT,
    WATER_MAIN,
    EMBANKMENT,
    GIRDER,
    POLE,
    PUMPS,
)
