"""Temperatures from what a fault cannot move: power, speed, wind and the air, now and over the last hours."""

from dataclasses import dataclass, field, replace

import numpy as np
import pandas as pd
from scipy.linalg.lapack import dtbtrs

from app.analysis import blocks
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS
from app.analysis.normal_behaviour.inputs import Rows
from app.analysis.normal_behaviour.power import primary_sensor, speed_sensor, true_to_stops
from app.analysis.units import PER_KELVIN, in_celsius
from app.errors import NotEnoughDataError
from app.vocabulary import STEPS_PER_DAY, Assessment, SensorRole, Statistic

HEAT_SOURCE = "heat_model"  # of the findings that rest on it alone
_USUAL_AIR = 15.0  # °C, for a turbine that does not measure it


@dataclass
class HeatFilter:
    """The state of the filters that smooth load and weather."""

    held: np.ndarray  # each driver's last reading
    smoothed: np.ndarray  # half-lives by drivers
    running: float = 0.0


@dataclass(frozen=True)
class Heat:
    """Rows by sensors, in each sensor's unit."""

    measured: np.ndarray
    expected: np.ndarray  # NaN where the load or the weather is unknown
    load: np.ndarray  # over the last hour or so
    air: np.ndarray  # °C; NaN without such a sensor
    cold: np.ndarray  # the turbine has stood for hours
    steady: np.ndarray  # the turbine has run for hours, as in the rows that the model has learned
    shifts: np.ndarray | None = None  # the part of `expected` that is due to new baselines


def _not_yet() -> np.ndarray:
    return np.empty(0)


@dataclass(frozen=True)
class HeatModel:
    sensors: list[str]
    drivers: list[str]  # the power first
    air: str
    rated: float
    bounds: np.ndarray  # (2, drivers): an idling turbine counts as one at the lowest load that was learned
    centre: np.ndarray  # of the drivers and the power's square
    spread: np.ndarray
    projection: np.ndarray  # (inputs + 1, features)
    reach: np.ndarray = field(
        default_factory=_not_yet
    )  # (2, inputs): past these only the linear part goes on
    weights: np.ndarray = field(default_factory=_not_yet)
    scatter: np.ndarray = field(default_factory=_not_yet)  # of single rows
    block_errors: np.ndarray = field(
        default_factory=_not_yet
    )  # load bands by sensors: what a block's mean error seldom exceeds
    familiar_air: np.ndarray = field(default_factory=_not_yet)  # °C, from and to
    rise: np.ndarray = field(
        default_factory=_not_yet
    )  # (2, sensors): over the air at no load, and how much more at full load
    full_load: np.ndarray = field(default_factory=_not_yet)  # the usual reading there
    highest: np.ndarray = field(default_factory=_not_yet)
    days: float = 0.0  # of steady running that it has learned from

    def start(self) -> HeatFilter:
        return HeatFilter(self.centre[:-1].copy(), np.zeros((len(PARAMETERS.half_lives), len(self.centre))))

    def follow(self, warmth: HeatFilter, rows: Rows) -> Heat:
        inputs, known, steady, cold = self._inputs(warmth, rows)
        expected = np.where(known[:, None], self._design(inputs) @ self.weights, np.nan)
        load, lasting_load = (
            ((inputs[:, place * len(self.centre)] * self.spread[0] + self.centre[0]) / self.rated).round(4)
            for place in (2, 3)
        )
        # To a hundredth of a degree, so that rounding in the products cannot depend on the size of a batch.
        air = in_celsius(rows.sound([self.air])[:, 0], rows.setup.traits_of(self.air).unit)
        heat = Heat(rows.readings(self.sensors), expected.round(2), load, air, cold, steady)
        return self._shifted(heat, rows, lasting_load) if rows.setup.shifts else heat

    def _shifted(self, heat: Heat, rows: Rows, lasting_load: np.ndarray) -> Heat:
        """With the new baselines in what is expected. Where a fan may be at rest, the reading says whether it is."""
        shifts = np.zeros_like(heat.expected)
        for shift in (each for each in rows.setup.shifts if each.sensor in self.sensors):
            sensor, sizes = (
                self.sensors.index(shift.sensor),
                np.interp(heat.load, PARAMETERS.load_bands, shift.sizes),
            )
            if shift.switches:
                looks_so = (
                    heat.measured[:, sensor] - heat.expected[:, sensor] > PARAMETERS.fan_at_rest * sizes
                )
                sizes[looks_so & (lasting_load < PARAMETERS.fan_load)] = 0
            shifts[:, sensor] = np.where(rows.steps >= shift.step, sizes.round(2), shifts[:, sensor])
        return replace(heat, expected=heat.expected + shifts, shifts=shifts)

    def _inputs(self, state: HeatFilter, rows: Rows) -> tuple[np.ndarray, ...]:
        readings = rows.sound(self.drivers)
        readings[:, 0] = true_to_stops(rows, readings[:, 0])
        present = np.isfinite(readings)
        latest = np.maximum.accumulate(present * np.arange(1, len(rows) + 1)[:, None], axis=0)
        filled = np.take_along_axis(np.vstack([state.held, readings]), latest, axis=0)
        drivers = np.clip(filled, *self.bounds)
        drivers = (np.column_stack([drivers, drivers[:, 0] ** 2]) - self.centre) / self.spread
        smoothed = [
            smooth(drivers, *pair) for pair in zip(PARAMETERS.half_lives, state.smoothed, strict=True)
        ]
        known = present.all(axis=1)
        running = known & (readings[:, 0] > PARAMETERS.running_load * self.rated)
        running &= rows.judged.assessment != Assessment.CURTAILED
        share = smooth(running[:, None].astype(float), PARAMETERS.warm_up[0], np.array([state.running]))[:, 0]
        state.held, state.smoothed = filled[-1], np.array([each[-1] for each in smoothed])
        state.running = float(share[-1])
        return (
            np.hstack([drivers, *smoothed]),
            known,
            running & (share > PARAMETERS.warm_up[1]),
            known & ~running & (share < PARAMETERS.cold_share),
        )

    def _design(self, inputs: np.ndarray) -> np.ndarray:
        bends = np.tanh(np.clip(inputs, *self.reach) @ self.projection[1:] + self.projection[0])
        return np.hstack([np.ones((len(inputs), 1)), inputs, bends])


def learn_heat(reference: Rows, normal: np.ndarray) -> HeatModel:
    setup = reference.setup
    roles = SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.AMBIENT_TEMPERATURE
    power, wind, air = (primary_sensor(reference, role) for role in roles)
    inputs = {name: setup.traits_of(name) for name in setup.columns[: setup.model.inputs]}
    averages = {name: traits for name, traits in inputs.items() if traits.statistic is Statistic.AVERAGE}
    sensors = [
        name
        for name, traits in averages.items()
        if traits.unit in PER_KELVIN and traits.role is SensorRole.MEASUREMENT
    ]
    if not (power and sensors):
        raise NotEnoughDataError("It takes a power sensor, and temperatures with a known unit.")
    drivers = list(filter(None, [power, speed_sensor(reference), wind, air]))
    rated, readings = setup.model.envelope.rated_power, reference.sound(drivers)
    running = readings[(readings[:, 0] > PARAMETERS.running_load * rated) & np.isfinite(readings).all(axis=1)]
    if len(running) < PARAMETERS.least_rows:
        raise NotEnoughDataError("The reference period has too few rows with both the load and the weather.")
    bounds = np.quantile(running, [0.005, 0.995], axis=0)
    if air:
        bounds[:, -1] = -np.inf, np.inf
    both = np.column_stack([running, running[:, 0] ** 2])
    random, count = np.random.default_rng(0), both.shape[1] * (1 + len(PARAMETERS.half_lives))
    slopes = random.normal(0, PARAMETERS.feature_scale / np.sqrt(count), (count, PARAMETERS.features))
    projection = np.vstack([random.uniform(-1.5, 1.5, PARAMETERS.features), slopes])
    model = HeatModel(
        sensors, drivers, air, rated, bounds, both.mean(axis=0), both.std(axis=0) + 1e-9, projection
    )
    inputs_of_rows, _, steady, _ = model._inputs(model.start(), reference)
    if (steady := steady & normal).sum() < PARAMETERS.least_rows:
        raise NotEnoughDataError("The reference period has under a week of steady running.")
    model = replace(model, reach=np.quantile(inputs_of_rows[steady], [0.002, 0.998], axis=0))
    measured = reference.sound(sensors)
    model = replace(model, weights=_fit(model._design(inputs_of_rows[steady]), measured[steady]))
    return _with_statistics(model, reference, np.where(normal[:, None], measured, np.nan))


def _with_statistics(model: HeatModel, reference: Rows, measured: np.ndarray) -> HeatModel:
    heat = model.follow(model.start(), reference)
    residuals = np.where(heat.steady[:, None], measured - heat.expected, np.nan)
    columns = dict(zip(model.sensors, residuals.T, strict=True)) | {
        "": np.where(heat.steady, heat.load, np.nan)
    }
    means = blocks.average(reference.steps, columns).values.astype(float)
    errors, loads = pd.DataFrame(np.abs(means[:, :-1])), means[:, -1]
    bands = [
        errors[np.argsort(np.argsort(np.abs(loads - centre))) < np.isfinite(loads).sum() / 3]
        for centre in PARAMETERS.load_bands
    ]
    units = [reference.setup.traits_of(name).unit for name in model.sensors]
    expected, load = heat.expected[heat.steady], heat.load[heat.steady]
    air = np.nan_to_num(heat.air[heat.steady], nan=_USUAL_AIR)
    rise = np.column_stack(
        [
            (in_celsius(values, unit) - air) * PER_KELVIN[unit]
            for values, unit in zip(expected.T, units, strict=True)
        ]
    )
    return replace(
        model,
        scatter=np.nan_to_num(
            blocks.MAD_TO_DEVIATION * blocks.median_across(np.abs(residuals[heat.steady])), nan=np.inf
        ),
        block_errors=np.nan_to_num([band.quantile(PARAMETERS.error_quantile) for band in bands], nan=1e6),
        days=float(np.isfinite(residuals).any(axis=1).sum()) / STEPS_PER_DAY,
        familiar_air=np.quantile(air, PARAMETERS.familiar_air),
        rise=np.polynomial.polynomial.polyfit(load, rise, 1),
        full_load=np.median(expected[load >= np.quantile(load, 0.95)], axis=0),
        highest=np.sort(np.nan_to_num(measured, nan=-np.inf), axis=0)[-3],  # one or two may be glitches
    )


def _fit(design: np.ndarray, measured: np.ndarray) -> np.ndarray:
    """Ridge regression with Huber's loss, by clipping the residuals. A missing value is one without a residual."""
    penalty = np.diag([0, *np.full(design.shape[1] - 1, PARAMETERS.ridge * len(design))])
    inverse, missing = np.linalg.inv(design.T @ design + penalty), np.isnan(measured)
    weights = inverse @ (
        design.T @ np.where(missing, np.nan_to_num(blocks.median_across(measured[::10])), measured)
    )
    for _ in range(4 if missing.any() else 2):
        residuals = measured - (fitted := design @ weights)
        bound = PARAMETERS.huber * blocks.MAD_TO_DEVIATION * blocks.median_across(np.abs(residuals[::10]))
        weights = inverse @ (design.T @ (fitted + np.nan_to_num(np.clip(residuals, -bound, bound))))
    return weights


def smooth(values: np.ndarray, half_life: int, before: np.ndarray) -> np.ndarray:
    """Exponential means down the rows, which go on from `before`."""
    kept = 0.5 ** (1 / half_life)
    # mean[i] - kept * mean[i - 1] = (1 - kept) * values[i] is a bidiagonal system. scipy.signal is slow to import.
    bands = np.full((2, len(values) + 1), -kept, order="F")
    given = np.empty((len(values) + 1, *values.shape[1:]), order="F")
    given[0], given[1:] = before, values
    given[1:] *= 1 - kept
    return dtbtrs(bands, given, uplo="L", diag="U", overwrite_b=True)[0][1:] if given.size else given[1:]
