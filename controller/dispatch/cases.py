"""Dispatch problems as users state them: on the command line, or as lines of JSON."""

import json
from pathlib import Path
from typing import Any

import numpy as np

from controller.dispatch.problem import Problem
from hees.errors import InputError
from hees.models.model import Model
from hees.text import read_text
from hees.types import Floats

MAX_FILE_BYTES = 2**26
_LARGEST = 1e12


def from_flags(model: Model, load_w: str, ocv_v: str | None) -> Problem:
    voltages = None if ocv_v is None else _split(ocv_v, "--ocv-v")
    return _problem(model, _split(load_w, "--load-w"), voltages, "--load-w", "--ocv-v")


def from_file(model: Model, path: Path) -> list[Problem]:
    """Every line is checked before any is solved."""
    problems = []
    for number, line in enumerate(read_text(path, MAX_FILE_BYTES).split("\n"), 1):
        if not line.strip():
            continue
        place = f"{path}: line {number}"
        try:
            case = json.loads(line)
        except (ValueError, RecursionError) as error:
            cause = getattr(error, "msg", "too long or too deeply nested")
            raise InputError(f"{place}: not JSON ({cause}); give one object a line") from error
        for key in ("ocv_v", "load_w"):
            if not isinstance(case, dict) or case.get(key) is None:
                raise InputError(f"{place}: has no {key}; give an object with ocv_v and load_w")
        problems.append(
            _problem(model, case["load_w"], case["ocv_v"], f"{place}: load_w", f"{place}: ocv_v")
        )
    if not problems:
        raise InputError(f"{path}: holds no cases; give one JSON object a line")
    return problems


def _split(text: str, flag: str) -> list[float]:
    try:
        return [float(part) for part in text.split(",")]
    except ValueError as error:
        raise InputError(f"{flag}: {text[:80]!r} is not numbers with commas between") from error


def _problem(
    model: Model, load_w: object, ocv_v: object, load_place: str, ocv_place: str
) -> Problem:
    rig, soc = model.rig, model.initial_soc
    if ocv_v is not None:
        soc = model.soc_at(_one_each(ocv_v, rig.bank_names, 0, ocv_place))
    powers_w = _one_each(load_w, rig.load_names, -_LARGEST, load_place)
    return Problem.over_whole_range(model, model.rested(soc), powers_w)


def _one_each(given: object, names: list[str], least: float, place: str) -> Floats:
    values: list[Any] = given if isinstance(given, list) else [given]
    if len(values) != len(names):
        raise InputError(
            f"{place}: has {len(values)} and needs {len(names)}, one each for {', '.join(names)}"
        )
    for name, value in zip(names, values, strict=True):
        if type(value) not in (int, float) or not least <= value <= _LARGEST:
            raise InputError(
                f"{place}: {repr(value)[:40]} for {name} should be a number from {least:g} to "
                f"{_LARGEST:g}"
            )
    return np.array(values, dtype=float)
