"""How much hotter than load and weather explain each part runs, less what its neighbours share."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from app.analysis.blocks import BLOCK_STEPS, BLOCKS_PER_DAY, Blocks, median_across, shared_part
from app.analysis.drifts import Cusum, Drift, find_drifts
from app.analysis.normal_behaviour.heat.model import Heat, HeatModel
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.units import PER_KELVIN

LOAD, AIR = "thermal load", "thermal air"
_COLD_BEFORE = 120 * BLOCKS_PER_DAY


@dataclass(frozen=True)
class Excess:
    """Blocks by sensors, in each sensor's unit."""

    model: HeatModel
    first: int
    values: np.ndarray
    load: np.ndarray
    kelvin: np.ndarray  # by sensor: its unit's count of one
    errors: np.ndarray  # what the model's error seldom exceeds, at each block's load and weather
    limits: np.ndarray  # the least that also matters
    own: Blocks
    shared: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # with the neighbours, and taken off
    common: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))  # the median of the neighbours
    neighbours: int = 0

    def place(self, step: int) -> int:
        """Of the block in which a step lies."""
        return int(np.clip(step // BLOCK_STEPS - self.first, 0, len(self.load)))

    def unshared(self, residuals: np.ndarray) -> np.ndarray:
        """Less what the neighbours show too. With few of them never past zero, since one's fault would do that."""
        if self.neighbours >= PARAMETERS.least_neighbours:
            return residuals - self.common
        return residuals - np.clip(self.common, np.minimum(residuals, 0), np.maximum(residuals, 0))

    def beyond(self, setup: Setup) -> "Excess":
        """Less the deviations that users have accepted, from when they did."""
        values = self.values.copy()
        for name in {each.sensor for each in setup.accepted}.intersection(self.model.sensors):
            sensor = self.model.sensors.index(name)
            for since, size in sorted(setup.accepted_of(name, self.own).items()):
                raw = self.values[since:, sensor]
                values[since:, sensor] = raw - np.clip(raw, min(size, 0), max(size, 0))
        return replace(self, values=values)

    def drifts(self, levels: np.ndarray, cusum: Cusum, *, breaks: Sequence[int] = ()) -> list[Drift]:
        """A block at low load can speak for a fault, but hardly against one: calm is no cure for a weak cooler."""
        against = np.clip(np.nan_to_num(self.load) / PARAMETERS.high_load, 0, 1) ** 2
        weights = np.where(levels > cusum.reference_value, 1, np.maximum(against, PARAMETERS.least_weight))
        ending = np.where(levels > cusum.lasting_level, 1, np.maximum(against, PARAMETERS.least_weight / 2))
        return find_drifts(levels, cusum, weights=weights, ending_weights=ending, breaks=breaks)

    def character(self, sensor: int, starts: int, stop: int) -> dict[str, float]:
        """Its size lately at low load, and when the turbine has stood cold, as far as either has come about."""
        first, last = self.place(starts), self.place(stop)
        lately = slice(max(first, last - 2 * PARAMETERS.trend_blocks), last)
        # The model knows little of a cold turbine, so that is held against the cold spells before.
        cold = self.own.column(cold_column_of(self.model.sensors[sensor]))
        low = self.values[lately, sensor][self.load[lately] < PARAMETERS.load_bands[1] / 2]
        series = {"at_low_load": low, "when_cold": cold[lately] - median_across(cold[:first][-_COLD_BEFORE:])}
        return {
            name: float(median_across(values))
            for name, values in series.items()
            if np.isfinite(values).sum() >= 3
        }

    def at_full_load(self, sensor: int, blocks: np.ndarray) -> float:
        """From the latest of the blocks that have much load. A cooler's fault is far smaller in the others."""
        load, values = self.load[blocks], self.values[blocks, sensor]
        high = np.flatnonzero(load >= min(0.75, np.quantile(load, 0.7)))[-PARAMETERS.size_blocks :]
        size, reached = float(np.median(values[high])), float(np.median(load[high]))
        if (
            lately := float(np.mean(values[-3 * PARAMETERS.size_blocks :]))
        ) > size:  # it is worse at other loads
            return lately
        low = (load < reached / 2) & (np.arange(len(load)) >= high[0] - PARAMETERS.trend_blocks // 3)
        if low.sum() < 4 or np.median(values[low]) > 0.85 * size or reached < PARAMETERS.load_bands[1]:
            return size
        idle, more = self.model.rise[:, sensor]
        return size * float(np.clip((idle + more) / max(idle + more * reached, 1e-6), 1, 1.5))


def column_of(sensor: str) -> str:
    return f"heat of {sensor}"


def unshifted_column_of(sensor: str) -> str:
    """The residual as it would be without the sensor's new baseline. NaN before it has one."""
    return f"unshifted heat of {sensor}"


def cold_column_of(sensor: str) -> str:
    return f"cold heat of {sensor}"


def summarise_heat(rows: Rows, heat: Heat) -> dict[str, np.ndarray]:
    """Each sensor's residual in steady running and when cold, with the load and the air, to be kept by the block."""
    sensors = rows.setup.model.require_heat().sensors
    residuals = rows.sound(sensors) - heat.expected
    unshifted = (
        residuals if heat.shifts is None else rows.sound(sensors) - (heat.expected - heat.shifts).round(2)
    )
    summaries: dict[str, np.ndarray] = {}
    for column, values, chosen in (
        (column_of, residuals, heat.steady),
        (cold_column_of, unshifted, heat.cold),
    ):
        summaries |= dict(zip(map(column, sensors), np.where(chosen[:, None], values, np.nan).T, strict=True))
    for shift in reversed([each for each in rows.setup.shifts if each.sensor in sensors]):
        is_shifted = heat.steady & (rows.steps >= shift.step)
        summaries[unshifted_column_of(shift.sensor)] = np.where(
            is_shifted, unshifted[:, sensors.index(shift.sensor)], np.nan
        )
    return summaries | {LOAD: np.where(heat.steady, heat.load, np.nan), AIR: heat.air}


def excess_of(setup: Setup, own: Blocks, neighbours: Sequence[Blocks]) -> Excess | None:
    """From the turbine's summaries and its neighbours'. None for a turbine without a heat model."""
    if (model := setup.model.heat) is None:
        return None
    columns = [column_of(sensor) for sensor in model.sensors]
    values = own.columns(columns)
    layers = [
        other.between(own.first, own.stop).columns(columns).T for other in neighbours
    ]  # as they lie in memory
    common = shared_part(np.reshape(layers, (len(layers), *values.T.shape))).T
    shared = np.maximum(common, np.minimum(values, 0) - 1)
    values -= shared
    # What most of a turbine's components share is the air in it, and no part's fault.
    components = np.array([setup.traits_of(sensor).component for sensor in model.sensors])
    parts = [median_across(values.T[components == each]) for each in np.unique(components)]
    if len(parts) >= PARAMETERS.least_components:
        values -= np.fmax(median_across(np.array(parts)), 0)[:, None]
    load = own.column(LOAD)
    kelvin = np.array([PER_KELVIN.get(setup.traits_of(sensor).unit, 1.0) for sensor in model.sensors])
    nearness = [np.interp(load, PARAMETERS.load_bands, band) for band in np.eye(len(model.block_errors))]
    errors = np.transpose(nearness) @ model.block_errors
    errors *= _scatter_of_new_parts(setup, model, own)
    rise = model.rise[0] + np.outer(load, model.rise[1])
    air = own.column(AIR)
    widening = (1 + PARAMETERS.unfamiliar * np.nan_to_num(np.abs(air - air.clip(*model.familiar_air))))[
        :, None
    ]
    widening *= 1 + PARAMETERS.short_reference / model.days
    errors = np.maximum(PARAMETERS.least_rise * kelvin, errors) * widening / setup.sensitivity
    limits = np.maximum(errors, PARAMETERS.rise_share * rise * widening / setup.sensitivity)
    return Excess(
        model, own.first, values, load, kelvin, errors, limits, own, shared, common, len(neighbours)
    )


def _scatter_of_new_parts(setup: Setup, model: HeatModel, own: Blocks) -> np.ndarray:
    """Blocks by sensors: the share of the model's errors that holds since each new baseline."""
    shares = np.ones((len(own), len(model.sensors)))
    for shift in (each for each in setup.shifts if each.sensor in model.sensors):
        shares[max(shift.step // BLOCK_STEPS - own.first, 0) :, model.sensors.index(shift.sensor)] = (
            shift.scatter
        )
    return shares
