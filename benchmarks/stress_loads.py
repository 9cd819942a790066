"""Seeded loads of many kinds, at 1 s steps, for a rig of a few kilowatts."""

from collections.abc import Callable

import numpy as np
from scipy.signal import lfilter

from hees.types import Floats

Random = np.random.Generator


def between(random: Random, low: float, high: float) -> float:
    """A number that is uniform on a logarithmic scale."""
    return float(np.exp(random.uniform(np.log(low), np.log(high))))


def vehicle_w(speed_m_per_s: Floats) -> Floats:
    """The power of a 1,500 kg car that recovers 60 % of its braking, as a share of its peak."""
    mean = (speed_m_per_s[1:] + speed_m_per_s[:-1]) / 2
    wheels_w = (1500 * np.diff(speed_m_per_s) + 150 + 0.4 * mean**2) * mean
    power_w = np.where(wheels_w > 0, wheels_w / 0.9, 0.6 * wheels_w) + 200
    return np.asarray(power_w / power_w.max())


def _noise(random: Random, steps: int, memory_s: float) -> Floats:
    kept = np.exp(-1 / memory_s)
    white = random.normal(size=steps)
    white[1:] *= np.sqrt(1 - kept**2)
    return np.asarray(lfilter([1.0], [1.0, -kept], white))


def _held(steps: int, draw: Callable[[], list[tuple[float, float]]]) -> Floats:
    """Pairs of duration and power, drawn until they fill the steps."""
    power: list[float] = []
    while len(power) < steps:
        for span_s, level in draw():
            power += [level] * max(round(span_s), 1)
    return np.array(power[:steps])


def pulses(random: Random, steps: int) -> Floats:
    period_s = between(random, 6, min(400, steps / 5))
    on_s, rest = period_s * between(random, 0.05, 0.6), random.uniform(0, 0.15)
    cycle = [(period_s - on_s, rest), (on_s, 1.0)][:: random.choice([1, -1])]
    return _held(steps, lambda: cycle)


def lifts(random: Random, steps: int) -> Floats:
    wait_s, lift_s = between(random, 20, 120), between(random, 4, 20)
    recovered = random.choice([0.0, 0.3, 0.6])

    def draw() -> list[tuple[float, float]]:
        weight, span_s = random.uniform(0.4, 1), lift_s * random.uniform(0.3, 1.5)
        up = [(wait_s * random.uniform(0.1, 1.9), random.uniform(0.03, 0.07)), (span_s, weight)]
        return up + [(random.uniform(3, 20), 0.05), (span_s, -recovered * weight)] * bool(recovered)

    return _held(steps, draw)


def bursts(random: Random, steps: int) -> Floats:
    gap_s, rest = between(random, 10, min(200, steps / 10)), random.uniform(0.01, 0.15)
    burst_s, order = gap_s * between(random, 0.05, 0.5), random.choice([1, -1])

    def draw() -> list[tuple[float, float]]:
        burst = (random.exponential(burst_s), random.uniform(0.3, 1))
        return [(random.exponential(gap_s), rest), burst][::order]

    return _held(steps, draw)


def drive(random: Random, steps: int) -> Floats:
    speed, fastest = [0.0], random.uniform(12, 33)
    while len(speed) <= steps:
        speed += [0.0] * random.integers(3, 40)
        for _ in range(random.integers(1, 5)):
            wanted, lag_s = fastest * random.uniform(0.2, 1), random.uniform(4, 12)
            for _ in range(round(between(random, 10, 90))):
                speed.append(speed[-1] + min((wanted - speed[-1]) / lag_s, 15 / (speed[-1] + 8)))
        speed += np.arange(speed[-1], 0, -random.uniform(0.7, 1.5)).tolist()
    return vehicle_w(np.array(speed[: steps + 1]) * (1 + 0.015 * _noise(random, steps + 1, 10)))


def walk(random: Random, steps: int) -> Floats:
    power = random.uniform(0.3, 2.5) + _noise(random, steps, between(random, 5, 600))
    return np.asarray(power / abs(power).max())


def clouds(random: Random, steps: int) -> Floats:
    """A load less the power of solar panels under passing clouds. It is often negative."""
    shade = 1 / (1 + np.exp(3 * _noise(random, steps, between(random, 20, 200))))
    sun = np.sin(np.linspace(random.uniform(0.2, 1.5), random.uniform(1.5, 2.9), steps))
    return np.asarray(random.uniform(0.1, 0.7) - sun * (1 - 0.8 * shade))


def steady(random: Random, steps: int) -> Floats:
    ripple = between(random, 0.02, 0.5) * _noise(random, steps, between(random, 0.5, 10))
    return np.asarray(random.uniform(0.1, 0.5) * (1 + ripple))


def shifts(random: Random, steps: int) -> Floats:
    """One kind of load, and then another."""
    first, second = (random.choice(np.array([pulses, lifts, bursts, steady])) for _ in range(2))
    cut = round(steps * random.uniform(0.3, 0.7))
    return np.concatenate([first(random, steps)[:cut], second(random, steps)[cut:]])


KINDS = (pulses, lifts, bursts, drive, walk, clouds, steady, shifts)


def synthetic_loads(seed: int, each: int) -> dict[str, Floats]:
    """`each` loads of every kind, in watts: 10 to 60 minutes long, with peaks of 1 to 7 kW."""
    loads = {}
    for number in range(each):
        for index, kind in enumerate(KINDS):
            random = np.random.default_rng([seed, number, index])
            steps, peak_w = round(between(random, 600, 3600)), between(random, 1000, 7000)
            loads[f"{kind.__name__}-{number}"] = peak_w * kind(random, steps)
    return loads
