"""Signals as DataFrames: read from files, and checked before a model sees them."""

import warnings
from collections import defaultdict
from dataclasses import asdict
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from app.errors import InvalidInputError
from app.grid import index_of, steps_of
from app.ingest import reader
from app.ingest.checks.power_curve import check_power_curve
from app.ingest.lexicon.traits import find_description, infer_traits
from app.ingest.results import FileReport, ReadOptions, SensorDescriptions, SignalBlock
from app.vocabulary import STEP, STEPS_PER_DAY, SensorRole, SensorTraits, Statistic

_LONGEST_STEPS = 30 * 366 * STEPS_PER_DAY


def read(*paths: str | PathLike[str], **options: Any) -> dict[str, pd.DataFrame]:
    """Each turbine's signals, with a UTC index and a column per sensor.

    The options are those of `rotorwatch import`: `turbine`, `timezone`, `day_first`, `stamps`, `encoding` and
    `decimal`. Whatever had to be assumed is given as a warning. `frame.attrs["sensors"]` holds each sensor's unit,
    component and role, and may be corrected before training.
    """
    blocks: dict[str, list[pd.DataFrame]] = defaultdict(list)
    units: dict[str, str] = {}
    descriptions: dict[str, SensorTraits] = {}
    for path in paths:
        for part in reader.read(Path(path), ReadOptions(**options)):
            if isinstance(part, SignalBlock):
                blocks[part.turbine].append(part.signals)
                units |= part.units
            elif isinstance(part, SensorDescriptions):
                descriptions |= part.sensors
            elif isinstance(part, FileReport):
                for assumption in (*part.assumed, *part.warnings):
                    warnings.warn(f"{part.name}: {assumption}", stacklevel=2)
    if not blocks:
        raise InvalidInputError("These files hold no signals.")
    turbines = {name: on_grid(pd.concat(parts).groupby(level=0).last()) for name, parts in blocks.items()}
    for signals in turbines.values():
        traits = {
            name: infer_traits(
                name, values, unit=units.get(name, ""), description=find_description(name, descriptions)
            )
            for name, values in signals.items()
        }
        curve = check_power_curve(traits, partial(_columns, signals), declared=units)
        if curve.doubt:
            warnings.warn(curve.doubt.fact, stacklevel=2)
        signals.attrs["sensors"] = {name: as_plain(each) for name, each in (traits | curve.traits).items()}
    return turbines


def _columns(signals: pd.DataFrame, names: list[str]) -> np.ndarray:
    return signals[names].to_numpy()


def on_grid(signals: pd.DataFrame) -> pd.DataFrame:
    """Every ten minutes from the first row to the last. Times without a zone are UTC."""
    if not isinstance(signals, pd.DataFrame) or not isinstance(signals.index, pd.DatetimeIndex):
        raise InvalidInputError(
            'Pass one turbine\'s DataFrame, indexed by time, such as rotorwatch.read(path)["T01"].'
        )
    if signals.empty:
        raise InvalidInputError("There are no rows. Check the dates by which the signals were cut.")
    index = signals.index.tz_convert("UTC") if signals.index.tz else signals.index.tz_localize("UTC")
    if index.hasnans or index.has_duplicates or (index != index.floor(STEP)).any():
        raise InvalidInputError(
            'Each row needs its own stamp, on a full ten minutes. Try signals.resample("10min").mean().'
        )
    if signals.columns.has_duplicates:
        raise InvalidInputError("Two columns have the same name. Rename or drop one.")
    if texts := [
        str(name) for name, kind in signals.dtypes.items() if not pd.api.types.is_numeric_dtype(kind)
    ]:
        raise InvalidInputError(f"These columns do not hold numbers: {', '.join(texts[:5])}. Drop them.")
    steps = steps_of(index)
    if steps.max() - steps.min() > _LONGEST_STEPS:
        raise InvalidInputError(
            f"The rows run from {index.min():%Y} to {index.max():%Y}. Drop those with a wrong time."
        )
    numbers = signals.set_axis(index).rename(columns=str).astype(np.float64)
    return numbers.reindex(index_of(np.arange(steps.min(), steps.max() + 1)))


def traits_of(signals: pd.DataFrame) -> dict[str, SensorTraits]:
    known = signals.attrs.get("sensors", {})
    return {
        name: from_plain(known[name]) if name in known else infer_traits(name, values)
        for name, values in signals.items()
    }


def as_plain(traits: SensorTraits) -> dict[str, str]:
    return {name: str(value) for name, value in asdict(traits).items()}


def from_plain(plain: dict[str, str]) -> SensorTraits:
    try:
        role, statistic = (
            SensorRole(plain.get("role", "measurement")),
            Statistic(plain.get("statistic", "average")),
        )
    except ValueError as error:
        raise InvalidInputError(f'In attrs["sensors"]: {error}.') from None
    return SensorTraits(
        plain.get("unit", ""), statistic, plain.get("component", ""), role, plain.get("description", "")
    )
