"""From a turbine's reference rows to its model."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from app.analysis.autoencoder.arcana import WINDOW_ROWS, repair
from app.analysis.autoencoder.limits import TEMPERATURE_RISE, learn_limits
from app.analysis.autoencoder.network import Autoencoder, Recipe, default_recipe
from app.analysis.autoencoder.preparation import even_bins, learn_scaling, reasons_to_drop, without_glitches
from app.analysis.autoencoder.scores import false_discovery_threshold, quantile_threshold, robust_whitening
from app.analysis.autoencoder.signatures import family_shifts, learn_signatures
from app.analysis.normal_behaviour import operation
from app.analysis.normal_behaviour.model import TurbineModel
from app.analysis.normal_behaviour.sensor_health.baseline import learn_baseline
from app.analysis.normal_behaviour.sensor_health.streaks import frozen_rows
from app.errors import NotEnoughDataError
from app.vocabulary import STEPS_PER_DAY, Assessment, SensorRole, SensorTraits

MIN_ROWS = 14 * STEPS_PER_DAY
MIN_SENSORS = 3
MAX_WEIGHT = 6.0
FITTING_ATTEMPTS = 3
COLLAPSED_RMSE = 0.8
HELD_OUT_EVERY = 6  # weeks of normal operation


@dataclass(frozen=True)
class Reference:
    """A turbine's history on the full ten-minute grid, and what is known about it."""

    signals: pd.DataFrame
    traits: Mapping[str, SensorTraits]
    primary: Mapping[SensorRole, str]  # the main sensor for power, wind speed, pitch and ambient temperature
    modes: np.ndarray
    normal: np.ndarray  # rows to learn from
    faulty: np.ndarray  # rows shortly before a logged failure
    excluded: Collection[str] = ()
    recorded: pd.DataFrame | None = None  # as logged, where `signals` has been brought to another level
    lent_rows: int = 0  # the first so many are a peer's


@dataclass(frozen=True)
class Validation:
    training_rows: int
    held_out_rows: int
    training_rmse: float  # in standard deviations
    held_out_rmse: float
    threshold: float
    threshold_method: str
    held_out_rows_over_threshold: float  # as a share
    sensor_rmse: dict[str, float]  # held out, in each sensor's unit
    smallest_alert: dict[
        str, float
    ]  # the typical rise that raises one at sensitivity 1, in the sensor's unit


@dataclass(frozen=True)
class Trained:
    model: TurbineModel
    columns: list[str]
    dropped: dict[str, str]
    recipe: Recipe
    validation: Validation
    learned_rows: np.ndarray  # which rows of the reference were normal operation


def learn_model(reference: Reference, *, seed: int = 0, search_trials: int = 0) -> Trained:
    signals = reference.signals
    values = signals.to_numpy(np.float64)
    repeated = frozen_rows(values)
    live = reference.normal & ~repeated
    power = reference.primary.get(SensorRole.POWER)
    power_column = operation.ABSENT if power is None else signals.columns.get_loc(power)
    producing = live & operation.producing_rows(values, reference.modes, power_column)
    _require_rows(int(producing.sum()))
    dropped = reasons_to_drop(signals[producing], reference.traits, reference.excluded)
    inputs = [sensor for sensor in signals.columns if sensor not in dropped]
    if len(inputs) < MIN_SENSORS:
        raise NotEnoughDataError(
            f"Only {len(inputs)} sensors can be modelled, and a model needs {MIN_SENSORS}."
        )
    primary = {
        role: name for role, name in reference.primary.items() if signals[name][producing].notna().any()
    }
    columns = list(dict.fromkeys([*inputs, *primary.values()]))
    traits = [reference.traits[sensor] for sensor in columns]
    values = signals[columns].to_numpy(np.float64)

    roles = {role: columns.index(name) for role, name in primary.items()}
    usable = np.arange(len(columns)) < len(inputs)
    envelope = operation.learn_envelope(values[live], reference.modes[live], roles, usable)
    no_stops = np.zeros(operation.WARM_UP_ROWS, bool)
    assessed = (
        operation.assess(envelope, values, reference.modes, repeated, no_stops)[0] == Assessment.ASSESSED
    )
    learned = assessed & live
    _require_rows(int(learned.sum()))
    recorded = values if reference.recorded is None else reference.recorded[columns].to_numpy(np.float64)
    habits = learn_baseline(recorded[reference.normal], learned[reference.normal], traits)

    clean = without_glitches(values[learned, : len(inputs)])
    scaling = learn_scaling(clean)
    rows = scaling.standardise(clean)
    held_out = held_out_weeks(len(rows))
    kinds = [(trait.unit, trait.statistic) for trait in traits[: len(inputs)]]
    families = family_shifts(np.nan_to_num(rows), scaling.spread, kinds)
    thermal = [kinds[family.argmax()][0] in TEMPERATURE_RISE for family in families]
    weights = _rarity(values[learned], envelope.weather)
    recipe, network = _fit(rows, held_out, weights, families[np.array(thermal, bool)], seed, search_trials)
    rows = repair(network, rows, np.isnan(rows))
    residuals = network.residuals(rows)
    whitening = robust_whitening(residuals[:: max(len(rows) // 12_000, 1)], shrinkage=0.02)
    scores = whitening.distances(residuals[held_out])
    faulty = scaling.standardise(values[assessed & reference.faulty, : len(inputs)])
    faulty_scores = whitening.distances(network.residuals(repair(network, faulty, np.isnan(faulty))))
    threshold, method = _threshold(scores, faulty_scores, normal_rows=len(rows))
    signatures = learn_signatures(
        network, rows, residuals, held_out, spread=scaling.spread, kinds=kinds, seed=seed
    )
    limits = learn_limits(signatures, residuals, scaling, traits[: len(inputs)], envelope.unforeseeable)
    scatter = np.sqrt(np.mean(residuals[held_out] ** 2, axis=0, dtype=np.float64)) + 1e-6
    smallest_alerts = np.maximum(limits.high, limits.share * np.abs(limits.zero)) * scaling.spread
    validation = Validation(
        training_rows=int((~held_out).sum()),
        held_out_rows=int(held_out.sum()),
        training_rmse=float(np.sqrt(np.mean(residuals[~held_out] ** 2))),
        held_out_rmse=float(np.sqrt(np.mean(scatter**2))),
        threshold=threshold,
        threshold_method=method,
        held_out_rows_over_threshold=float(np.mean(scores > threshold)),
        sensor_rmse=dict(zip(inputs, (scatter * scaling.spread).tolist(), strict=True)),
        smallest_alert=dict(zip(inputs, smallest_alerts.tolist(), strict=True)),
    )
    parts = pd.factorize(pd.Series([reference.traits[name].component or f"own {name}" for name in inputs]))[0]
    model = TurbineModel(
        scaling, network, whitening, threshold, scatter, signatures, limits, parts, envelope, habits
    )
    return Trained(model, columns, dropped, recipe, validation, learned)


def _require_rows(rows: int) -> None:
    if rows < MIN_ROWS:
        raise NotEnoughDataError(
            f"Too little data: the reference period holds {rows / STEPS_PER_DAY:.1f} days of normal production, "
            f"and a model needs {MIN_ROWS // STEPS_PER_DAY}. Import more history or choose a longer period."
        )


def held_out_weeks(rows: int) -> np.ndarray:
    """Whole blocks, because neighbouring rows are near copies. A short history gets shorter blocks."""
    block = int(np.clip(rows // (3 * HELD_OUT_EVERY), WINDOW_ROWS, 7 * STEPS_PER_DAY))
    return np.arange(rows) // block % HELD_OUT_EVERY == HELD_OUT_EVERY // 2


def _rarity(values: np.ndarray, weather: np.ndarray) -> np.ndarray:
    """Weights that favour storms, frost and heat, which the network would otherwise barely see."""
    weights = np.ones(len(values))
    for readings in values[:, weather].T:
        if not (known := np.isfinite(readings)).any():
            continue
        bins = even_bins(readings[known], 12)
        counts = np.bincount(bins)
        weights[known] = np.maximum(weights[known], np.sqrt(counts.max() / counts[bins]))
    return np.minimum(weights, MAX_WEIGHT)


def _fit(
    rows: np.ndarray,
    held_out: np.ndarray,
    weights: np.ndarray,
    families: np.ndarray,
    seed: int,
    search_trials: int,
) -> tuple[Recipe, Autoencoder]:
    from app.analysis.autoencoder.fitting import fit_autoencoder

    recipe = default_recipe(rows.shape[1])
    if search_trials:
        from app.analysis.autoencoder.tuning import search_recipe

        recipe = search_recipe(
            rows[~held_out], rows[held_out], recipe, trials=search_trials, seed=seed, families=families
        )
    for _ in range(FITTING_ATTEMPTS):
        network = fit_autoencoder(rows[~held_out], recipe, seed, weights[~held_out], families=families)
        # A network that has collapsed gives the mean for every row, and would never raise an alert.
        if np.std(network.residuals(np.nan_to_num(rows[~held_out][::10]))) < COLLAPSED_RMSE:
            return recipe, network
        recipe = replace(recipe, learning_rate=recipe.learning_rate / 4)
    raise NotEnoughDataError("No model could be learned: the sensors have next to nothing in common.")


def _threshold(normal: np.ndarray, faulty: np.ndarray, *, normal_rows: int) -> tuple[float, str]:
    if len(faulty) >= STEPS_PER_DAY:
        labelled = false_discovery_threshold(normal, faulty, normal_weight=normal_rows / len(normal))
        # Many failures give no warning. Their rows look normal, and would push the threshold off the scale.
        if labelled is not None and np.mean(faulty > labelled) >= 0.05:
            return labelled, "false discovery rate of 20 %"
    return quantile_threshold(normal), "99 % quantile"
