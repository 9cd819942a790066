"""Seeded profiles for rigs with sources, and the yardsticks that their results are held to."""

import numpy as np

import hees

DAY_S = 86_400


def off_grid_days(seed, days=7, step_s=300):
    """Changing weather, a steady load, and a workshop that runs by day or in the evening."""
    random, time_s = np.random.default_rng(seed), np.arange(0, days * DAY_S + 1, step_s)
    day, hour = time_s // DAY_S, time_s % DAY_S / 3600
    clear = random.choice([0.1, 0.25, 0.5, 0.8, 1.0], days + 1, p=[0.15, 0.2, 0.2, 0.2, 0.25])
    clouds = np.repeat(random.uniform(0.55, 1.0, len(time_s)), 3)[: len(time_s)]
    daylight_h = random.uniform(9, 13)
    height = np.cos(np.pi * np.clip((hour - 12) / daylight_h, -0.5, 0.5)).clip(0) ** 1.5
    first_h, span_h = random.uniform(7, 15), random.uniform(5, 9)
    tools_w = np.repeat(random.choice([0, 200, 600, 1400], len(time_s)), 4)[: len(time_s)]
    workshop_w = tools_w * ((hour >= first_h) & (hour < first_h + span_h))
    telecom_w = random.uniform(50, 100) * (1 + 0.2 * np.sin(2 * np.pi * hour / 24))
    sun = {"panels": 2000 * clear[day] * clouds * height}
    return hees.Profile(time_s, np.column_stack([telecom_w, workshop_w]), available_w=sun)


def lossless_second_j(profile, whole_j, held_j):
    """The most that a lossless store could give the second load, or None if the first fails."""
    span_s = np.diff(profile.time_s)
    spare_j = (profile.available_w["panels"].clip(0, 2000) - profile.power_w[:, 0]) * span_s
    needs_j = [0.0]
    for each_j in spare_j[::-1]:
        needs_j.append(max(needs_j[-1] - each_j, 0.0))
    if max(needs_j) > whole_j or needs_j[-1] > held_j:
        return None
    total_j = 0.0
    for gain_j, asked_j, need_j in zip(
        spare_j, profile.power_w[:, 1] * span_s, needs_j[-2::-1], strict=True
    ):
        given_j = min(asked_j, max(held_j + gain_j - need_j, 0.0))
        total_j, held_j = total_j + given_j, min(held_j + gain_j - given_j, whole_j)
    return total_j


def fuel_floor_j(source, profile):
    """The load's net energy at the best efficiency, or at that of the mean load if it is higher."""
    power_w, fuel_w = source.fuel_curve
    at_w = max(profile.energy_j / profile.duration_s, power_w[np.argmax(source.efficiency)])
    return profile.energy_j * np.interp(at_w, power_w, fuel_w) / at_w


def constant_fuel_j(rig, profile, policy="lookahead"):
    """The fuel of the constant power that ends with the first bank as full as it began."""
    (source,), bank = rig.sources, rig.banks[0]
    steady = rig.replace({f"sources.{source.name}": {"kind": "solar", "max_power_w": 1e9}})

    def gain(power_w):
        given = {source.name: np.full(len(profile.time_s), power_w)}
        load = hees.Profile(profile.time_s, profile.power_w, available_w=given)
        banks = hees.simulate(steady, load, policy).summary["banks"]
        return banks[bank.name]["final_soc"] - bank.initial_soc

    powers_w = list(profile.energy_j / profile.duration_s * np.array([1.0, 1.06]))
    gains = list(map(gain, powers_w))
    power_w = max(np.polyval(np.polyfit(gains, powers_w, 1), 0.0), source.min_power_w)
    return np.interp(power_w, *source.fuel_curve) * profile.duration_s
