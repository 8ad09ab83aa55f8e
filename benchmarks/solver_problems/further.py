"""Ten more simulated problems, of other trades than the first thirteen."""

import numpy as np

from solver_problems.problem import (
    Problem,
    bernoulli,
    columns,
    gumbel,
    jitter,
    lognormal,
    normal,
    numbered,
    readings,
    weibull,
)


def column(x: np.ndarray) -> np.ndarray:
    """The utilisation of a bowed steel column, from a second-order analysis.

    Its jitter is relative, and grows with the amplification of the bow: from 0.4% of the
    response at the median to 1% at failure.
    """
    yield_stress, modulus, area, bow, eccentricity, dead, live = x.T
    stress = 1e3 * (dead + live) / area
    euler_stress = np.pi**2 * modulus / 80**2
    amplification = 1 / np.maximum(1 - stress / euler_stress, 0.05)
    bending = amplification * (bow + np.abs(eccentricity)) / 60
    return stress * (1 + bending) / yield_stress * (1 + jitter(x, 0.002 * amplification**1.5))


COLUMN = Problem(
    "column_relative_jitter",
    {
        "fy": lognormal(390, 0.07),
        "E": normal(205e3, 8e3),
        "A": normal(7800, 240),
        "bow": lognormal(6, 0.4),
        "e": normal(8, 4),
        "G": normal(560, 55),
        "Q": gumbel(400, 0.25),
    },
    column,
    1.9108e-4,
    study={"failure": {"above": 1.0}},
)


def pipeline(x: np.ndarray) -> np.ndarray:
    """A corroded pipeline's burst pressure over its working pressure, printed to three digits."""
    wall, strength, depth, length, pressure, model_error = x.T
    diameter = 610
    lost = np.minimum(depth / wall, 0.95)
    bulging = np.sqrt(1 + 0.31 * length**2 / (diameter * np.abs(wall)))
    burst = (
        model_error * 2 * wall * strength / (diameter - wall) * (1 - lost) / (1 - lost / bulging)
    )
    return np.array([float(f"{ratio:.3g}") for ratio in burst / pressure])


PIPELINE = Problem(
    "pipeline_3_digits",
    {
        "t": normal(12.7, 0.35),
        "fu": lognormal(570, 0.04),
        "d": weibull(4.2, 0.25),
        "L": lognormal(220, 0.3),
        "p": gumbel(12, 0.05),
        "model_error": lognormal(1.05, 0.08),
    },
    pipeline,
    1.2049e-4,
    study={"failure": {"below": 1.0}},
)


def conductor(x: np.ndarray) -> np.ndarray:
    """The temperature of an overhead line in °C, from a loosely converged heat balance.

    The damped iteration stops once a step is under 0.5 K. The response therefore jumps wherever
    the number of steps changes, and between the jumps its slopes are a little wrong.
    """
    current, air, wind, sun, emissivity, resistance = x.T
    convection = 0.35 + 1.5 * wind**0.55
    radiation = 5.67e-8 * np.pi * 0.028 * np.minimum(emissivity, 1)
    temperature = np.full(len(x), 50.0)
    running = np.ones(len(x), dtype=bool)
    for _ in range(100):
        heating = current**2 * resistance * (1 + 0.004 * (temperature - 20)) + 0.022 * sun
        hot, cold = temperature + 273, air + 273
        cooling_per_kelvin = convection + radiation * (hot**2 + cold**2) * (hot + cold)
        step = 0.4 * (air + heating / cooling_per_kelvin - temperature)
        temperature = np.where(running, np.minimum(temperature + step, 600), temperature)
        running &= np.abs(step) >= 0.5
        if not running.any():
            break
    return temperature


CONDUCTOR = Problem(
    "conductor_loose_tolerance",
    {
        "I": gumbel(780, 0.1),
        "air": normal(27, 4.5),
        "wind": lognormal(1.8, 0.55),
        "sun": normal(800, 110),
        "emissivity": normal(0.7, 0.08),
        "R20": lognormal(7.3e-5, 0.02),
    },
    conductor,
    1.9616e-4,
    study={"failure": {"above": 100}},
)


def reactor(x: np.ndarray) -> np.ndarray:
    """The steady temperature of a cooled batch reactor in K, or NaN if the reaction runs away.

    Newton's method climbs from the coolant's temperature to the stable balance of heat. Past
    Semenov's critical point there is none, and it diverges. Most failures are of that kind.
    """
    heat_at_350, activation, transfer, fouling, coolant, charge = x.T
    cooling = 12 / (1 / transfer + fouling)
    temperature = coolant.copy()
    for _ in range(25):
        heat = charge * heat_at_350 * np.exp(activation * (1 / 350 - 1 / temperature))
        slope = cooling - heat * activation / temperature**2
        step = (heat - cooling * (temperature - coolant)) / np.where(slope > 0, slope, np.nan)
        temperature = temperature + step
    return np.where(np.abs(step) < 1e-6, temperature, np.nan)


REACTOR = Problem(
    "reactor_runs_away",
    {
        "q350": lognormal(17e3, 0.15),
        "Ta": normal(9500, 400),
        "U": lognormal(600, 0.12),
        "fouling": lognormal(4e-4, 0.4),
        "Tc": normal(343, 2),
        "charge": normal(1, 0.04),
    },
    reactor,
    1.7474e-5,
    model={"on_error": "failure"},
    study={"failure": {"above": 362}},
)


def footing(x: np.ndarray) -> np.ndarray:
    """The settlement of a strip footing on sand in mm, or 9999 if the ground gives way.

    Soft ground settles too far and weak ground gives way, so the two lie in different directions.
    """
    friction, unit_weight, modulus, depth, dead, live = x.T
    width = 2
    angle = np.radians(friction)
    surcharge_factor = np.exp(np.pi * np.tan(angle)) * np.tan(np.pi / 4 + angle / 2) ** 2
    weight_factor = 2 * (surcharge_factor - 1) * np.tan(angle)
    capacity = unit_weight * (depth * surcharge_factor + width * weight_factor / 2)
    pressure = (dead + live) / width
    mobilised = np.minimum(pressure / capacity, 1)
    settlement = 1.3 * pressure * width / modulus * (1 + 0.25 * mobilised**2)
    return np.where(pressure >= capacity, 9999.0, settlement)


FOOTING = Problem(
    "footing_sentinel",
    {
        "phi": lognormal(32, 0.085),
        "gamma": normal(18, 0.9),
        "E": lognormal(40, 0.25),
        "D": normal(1, 0.1),
        "G": normal(360, 32),
        "Q": gumbel(140, 0.3),
    },
    footing,
    1.7644e-4,
    study={"failure": {"above": 48}},
)

STORM_STEPS = 12


def pond_given(x: np.ndarray, bursts: np.ndarray) -> np.ndarray:
    """The freeboard of a detention pond in m, given a normal score for each half hour's rain."""
    rain, runoff, catchment, orifice, crest = x.T
    intensity = np.exp(0.9 * bursts)
    shares = intensity / intensity.sum(axis=1, keepdims=True)
    inflows = (10 * rain * runoff * catchment)[:, None] * shares
    surface = 3000
    level = highest = np.zeros(len(x))
    for inflow in inflows.T:
        level = level + inflow / surface
        highest = np.maximum(highest, level)
        level = np.maximum(level - 1800 * orifice * np.sqrt(2 * 9.81 * level) / surface, 0)
    return crest - highest


def pond(x: np.ndarray, seed: np.ndarray) -> np.ndarray:
    """The same, from a simulator that draws its own pattern of rain."""
    bursts = [np.random.default_rng(each).standard_normal(STORM_STEPS) for each in seed]
    return pond_given(x, np.array(bursts))


POND = Problem(
    "pond_stochastic",
    {
        "rain": gumbel(45, 0.25),
        "runoff": lognormal(0.55, 0.12),
        "catchment": normal(20, 1),
        "orifice": lognormal(0.06, 0.12),
        "crest": normal(3.2, 0.08),
    },
    pond,
    5.1090e-5,
    model={"stochastic": True},
)

BLADES = 30
BLADE_DIRECTIONS = np.exp(2j * np.pi * np.arange(BLADES) / BLADES)


def rotor(x: np.ndarray) -> np.ndarray:
    """The vibration of a fan in mm/s, from the masses of its blades and its hub's unbalance.

    The blades act through the two components of their unbalance, so failure lies on a wide arc.
    """
    masses, (hub, speed_ratio, damping) = x[:, :BLADES], x[:, BLADES:].T
    unbalance = np.abs(0.4 * masses @ BLADE_DIRECTIONS + hub)
    magnification = speed_ratio**2 / np.hypot(1 - speed_ratio**2, 2 * damping * speed_ratio)
    return 0.2 * unbalance * magnification


ROTOR = Problem(
    "rotor_33",
    {
        **numbered("m", BLADES, normal(900, 4)),
        "hub": lognormal(9, 0.2),
        "speed_ratio": normal(0.65, 0.012),
        "zeta": lognormal(0.04, 0.3),
    },
    rotor,
    6.0697e-5,
    study={"failure": {"above": 5.3}},
)


def ship_roll(x: np.ndarray) -> np.ndarray:
    """The largest roll of a ship in degrees, under 80 random wave moments of a second each.

    The righting moment softens with the angle, and the damping has a quadratic part.
    """
    frequency, vanishing_angle, step = 2 * np.pi / 10, 1.1, 0.5
    angle = rate = largest = np.zeros(len(x))
    for moment in np.ascontiguousarray(x.T):
        for _ in range(2):
            righting = frequency**2 * angle * (1 - (angle / vanishing_angle) ** 2)
            damping = (0.06 + 0.15 * np.abs(rate)) * rate
            rate = np.clip(rate + step * (0.028 * moment - righting - damping), -2, 2)
            angle = np.clip(angle + step * rate, -np.pi / 2, np.pi / 2)
            largest = np.maximum(largest, np.abs(angle))
    return np.degrees(largest)


SHIP_ROLL = Problem(
    "ship_roll_80",
    numbered("w", 80, normal(0, 1)),
    ship_roll,
    5.9352e-4,
    study={"failure": {"above": 28}},
)

ZONES = 12


def _head_remaining(conductivity: np.ndarray) -> np.ndarray:
    """The share of the head that is left at the end of each zone but the last."""
    resistance = np.cumsum(1 / conductivity, axis=1)
    return 1 - resistance[:, :-1] / resistance[:, -1:]


def levee(x: np.ndarray) -> dict[str, np.ndarray]:
    """Seepage through twelve zones of sand under a levee.

    It gives eleven piezometers' heads at a river level of 3 m, and the margin in a flood against
    heave, which the head lost in the last two zones drives.
    """
    remaining = _head_remaining(x[:, :ZONES])
    flood, critical_gradient = x[:, ZONES:].T
    exit_gradient = flood * remaining[:, -2] / 2.2
    return {**columns("h", 3 * remaining), "heave": critical_gradient - exit_gradient}


def _piezometer_readings() -> np.ndarray:
    """Simulated readings of a levee whose sand is tight near the toe."""
    conductivity = np.array([[1.3, 0.8, 1.6, 1.1, 0.6, 0.9, 1.9, 1.2, 0.7, 1.0, 0.55, 0.75]])
    errors = 0.02 * np.random.default_rng(11).standard_normal(ZONES - 1)
    return np.round(3 * _head_remaining(conductivity)[0] + errors, 2)


LEVEE = Problem(
    "levee_obs11",
    {
        **numbered("k", ZONES, lognormal(1, 0.5)),
        "flood": gumbel(4.2, 0.14),
        "ic": lognormal(0.9, 0.1),
    },
    levee,
    1.4298e-4,
    model={"expression": "heave"},
    study={"observations": readings("h", _piezometer_readings(), std=0.02)},
)

CLOSING_LEVEL = 2.6  # m of surge at which the barrier is told to close
PUMP_CAPACITY = 60  # m³/s
STORAGE = 170  # m³/s of river flow that the basin can hold during one closure


def barrier(x: np.ndarray) -> dict[str, np.ndarray]:
    """The margins of a town behind a storm surge barrier, whose gate or four pumps may not work.

    It floods if the barrier is overtopped, if the gate sticks open in a surge that tops the quay,
    or if the river backs up behind the closed gate.
    """
    closes, pumps_running, surge, crest, quay, river = x.T
    return {
        "crest_margin": crest - surge,
        "quay_margin": quay - surge,
        "gate": closes - 0.5,
        "closing_margin": CLOSING_LEVEL - surge,
        "basin_margin": STORAGE + PUMP_CAPACITY * pumps_running - river,
    }


BARRIER = Problem(
    "barrier_system",
    {
        "closes": bernoulli(0.99),
        "pumps": {"distribution": "binomial", "trials": 4, "probability": 0.93},
        "surge": gumbel(2.2, 0.18),
        "crest": normal(5, 0.15),
        "quay": normal(3.3, 0.15),
        "river": lognormal(150, 0.35),
    },
    barrier,
    5.4262e-4,
    study={
        "modes": {
            "overtopped": "crest_margin <= 0",
            "over_quay": "quay_margin <= 0",
            "stuck": "gate <= 0",
            "shut": "gate >= 0",
            "storm": "closing_margin <= 0",
            "basin_full": "basin_margin <= 0",
        },
        "failure": {"when": "any(overtopped, all(stuck, over_quay), all(shut, storm, basin_full))"},
    },
)

FURTHER = (COLUMN, PIPELINE, CONDUCTOR, REACTOR, FOOTING, POND, ROTOR, SHIP_ROLL, LEVEE, BARRIER)
