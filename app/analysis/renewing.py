"""Renewing a model: bringing rows from a peer or from another time to one level, and testing the result."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from app.analysis.autoencoder.preparation import even_bins
from app.analysis.blocks import BLOCK_STEPS, BLOCKS_PER_DAY, MAD_TO_DEVIATION, Blocks, average, median_across
from app.analysis.normal_behaviour.following import follow_rows, input_shifts
from app.analysis.normal_behaviour.heat.baselines import level_by_load, unshifted_excess
from app.analysis.normal_behaviour.heat.excess import AIR, column_of, excess_of, summarise_heat
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS as HEAT
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.rows import score_rows
from app.analysis.normal_behaviour.training import Reference
from app.analysis.parameters import parameter
from app.analysis.units import PER_KELVIN
from app.grid import steps_of
from app.vocabulary import Assessment, SensorRole

Levels = dict[str, list[float]]  # by sensor: a size in each of the heat model's load bands


@dataclass(frozen=True)
class Parameters:
    part_load: tuple[float, float] = parameter((0.02, 0.9), "load", "where wind and pitch follow the power")
    follows_load: float = parameter(
        0.25, "of its spread", "left over, for a sensor to count as set by the load"
    )
    window: int = parameter(
        14 * BLOCKS_PER_DAY, "blocks", "a fortnight, over which a departure is the median"
    )
    worse: float = parameter(1.15, "factor", "on the old version's error, past which a new one is refused")
    moved: float = parameter(2.0, "K", "by which it may expect more heat on rows that the old one learned")


PARAMETERS = Parameters()
NEEDS_MORE = 0.1  # of the production in unfamiliar weather, from which on a young model is renewed


@dataclass(frozen=True)
class Correction:
    """What is added to the rows between two steps before a model learns from them."""

    first: int
    stop: int
    levels: Levels
    of_departure: bool = False  # from the model and the neighbours


def corrected(reference: Reference, corrections: Sequence[Correction]) -> Reference:
    """The corrections add up. They fade as the turbine stops, at the pace of the heat for temperatures."""
    if not corrections or (power := reference.primary.get(SensorRole.POWER)) is None:
        return reference
    signals, steps = reference.signals.copy(), steps_of(reference.signals.index)
    load = (signals[power] / signals[power].quantile(0.995)).fillna(0)
    running = (load > HEAT.running_load).astype(float)
    thermal = load.ewm(halflife=HEAT.half_lives[1]).mean(), running.ewm(halflife=HEAT.warm_up[0]).mean()
    for name in {name for each in corrections for name in each.levels}.intersection(signals.columns):
        loads, share = (
            each.to_numpy()
            for each in (thermal if reference.traits[name].unit in PER_KELVIN else (load, running))
        )
        added = np.zeros(len(signals))
        for each in (each for each in corrections if name in each.levels):
            rows = slice(*np.searchsorted(steps, [each.first, each.stop]))
            added[rows] += np.interp(loads[rows], HEAT.load_bands, each.levels[name])
        signals[name] += added * share
    return replace(reference, signals=signals, recorded=reference.signals)


def differences_from(
    peer: Setup, theirs: Reference, own: Reference, neighbours: Sequence[Blocks]
) -> tuple[Levels, float]:
    """By how much a turbine's sensors read above a peer's at the same load, and how unlike the two then remain.

    Temperatures are held against the peer's heat model, less what the `neighbours` show at that time. The
    unlikeness is the mean scatter that is left, in the peer's errors.
    """
    rows, levels, unlikeness = _followed(peer, own), _differences_by_load(peer, theirs, own), 1.0
    if rows.heat is not None:
        summaries = {
            name: np.where(own.normal, each, np.nan) for name, each in summarise_heat(rows, rows.heat).items()
        }
        excess = excess_of(peer, average(rows.steps, summaries), neighbours)
        assert excess is not None
        left = []
        for name, values, errors in zip(
            excess.model.sensors, unshifted_excess(excess).T, excess.errors.T, strict=True
        ):
            if np.isfinite(level := level_by_load(values, excess.load)).all():
                levels[name] = _listed(level)
                left.append(
                    np.nanmean(np.abs(values - np.interp(excess.load, HEAT.load_bands, level)) / errors)
                )
        unlikeness = float(np.mean(left)) if left else np.inf
    return levels, unlikeness


def _differences_by_load(peer: Setup, theirs: Reference, own: Reference) -> Levels:
    """Of the sensors that the load sets, such as wind, speeds and currents."""
    if (power := theirs.primary.get(SensorRole.POWER)) not in own.signals:
        return {}
    their_rows, own_rows = (
        each.signals[
            each.normal
            & (each.signals[power] / peer.model.envelope.rated_power).between(*PARAMETERS.part_load)
        ]
        for each in (theirs, own)
    )
    if their_rows.empty or own_rows.empty:
        return {}
    curves, levels = their_rows.groupby(even_bins(their_rows[power].to_numpy(), 30)).median(), {}
    load = own_rows[power].to_numpy() / peer.model.envelope.rated_power
    for name, spread in zip(peer.columns, peer.model.scaling.spread, strict=False):
        if (
            name != power
            and name in own_rows
            and name in curves
            and peer.traits_of(name).unit not in PER_KELVIN
        ):
            values = own_rows[name].to_numpy() - np.interp(own_rows[power], curves[power], curves[name])
            level = level_by_load(values, load)
            left = median_across(np.abs(values - np.interp(load, HEAT.load_bands, level)))
            if MAD_TO_DEVIATION * left < PARAMETERS.follows_load * spread:
                levels[name] = _listed(level)
    return levels


def without_departures(
    setup: Setup, own: Blocks, neighbours: Sequence[Blocks], alerted: Collection[str] = ()
) -> list[Correction]:
    """The corrections that keep a new model at this one's level, with its new baselines.

    What a temperature has gained over the model and the neighbours is taken off, a fortnight at a time, so that
    no slow fault is learned. That is measured in weather which the model knows, and holds on in other weather.
    For the `alerted` sensors it is measured in any weather, so that nothing of their level is learned.
    """
    if (excess := excess_of(setup, own, neighbours)) is None:
        return []
    corrections, present = [], dict[str, np.ndarray]()
    for shift in setup.shifts:
        corrections.append(
            Correction(
                0, shift.step, {shift.sensor: _listed(np.subtract(shift.sizes, present.get(shift.sensor, 0)))}
            )
        )
        present[shift.sensor] = np.array(shift.sizes)
    air, values = (
        own.column(AIR),
        excess.unshared(own.columns([column_of(name) for name in excess.model.sensors])),
    )
    is_unfamiliar = (air < excess.model.familiar_air[0]) | (air > excess.model.familiar_air[1])
    values[np.outer(is_unfamiliar, [name not in alerted for name in excess.model.sensors])] = np.nan
    levels: Levels = {}
    for first in range(0, len(own), PARAMETERS.window):
        stop = min(first + PARAMETERS.window, len(own))
        for name, each in zip(excess.model.sensors, values[first:stop].T, strict=True):
            if np.isfinite(level := level_by_load(each, excess.load[first:stop])).all():
                levels = levels | {name: _listed(-level)}
        steps = (own.first + first) * BLOCK_STEPS, (own.first + stop) * BLOCK_STEPS
        corrections.append(Correction(*steps, levels, of_departure=True))
    return corrections


def lasting_only(corrections: Sequence[Correction], alerted: Collection[str] = ()) -> list[Correction]:
    """With a whole year in hand, only the heat that has never gone again is taken off. The rest was the seasons.

    The sensors that were `alerted` in that year keep all their corrections.
    """
    kept, least = [], dict[str, np.ndarray]()
    for each in reversed(corrections):
        if each.of_departure:
            least |= {
                name: np.clip(sizes, least.get(name, -np.inf), 0) for name, sizes in each.levels.items()
            }
            levels = {
                name: sizes if name in alerted else _listed(least[name])
                for name, sizes in each.levels.items()
            }
            each = replace(each, levels=levels)
        kept.append(each)
    return kept[::-1]


def objection_to(new: Setup, old: Setup, recent: Reference, learned: Reference | None) -> str:
    """Why the new version must not take over, or an empty text.

    `recent` holds the last weeks. `learned` holds rows that the old version has learned from, if its level is to hold.
    """
    before, after = _followed(old, recent), _followed(new, recent)
    if after.judged.assessed.sum() < 0.9 * before.judged.assessed.sum():
        return "it would have assessed less of the last weeks"
    if unfamiliar_share(after.judged.assessment) >= max(
        0.9 * unfamiliar_share(before.judged.assessment), NEEDS_MORE
    ):
        return "the new weather came only with faults, which it must not learn"
    if (both := before.judged.assessed & after.judged.assessed & recent.normal).any():
        errors = _errors(after, both) / _errors(before, both)
        if errors.median() > PARAMETERS.worse:
            return f"its errors in the last weeks were {errors.median() - 1:.0%} larger"
    if learned is not None and (heat := old.model.heat):
        rebased = replace(old, shifts=[replace(shift, step=0, switches=False) for shift in old.shifts])
        rises = _expected_heat(new, learned) - _expected_heat(rebased, learned)
        # A sensor that the old version knows only roughly may move by its usual error.
        usual = pd.Series(heat.block_errors.mean(axis=0), heat.sensors)
        least = [PARAMETERS.moved * PER_KELVIN[old.traits_of(name).unit] for name in heat.sensors]
        if len(beyond := (rises.median() / usual.clip(lower=least)).loc[lambda each: each > 1]):
            name = beyond.idxmax()
            rise = f"{rises[name].median():.1f} {old.traits_of(name).unit}"
            return f"it would have taken {rise} more on {name} for normal"
    return ""


def unfamiliar_share(assessments: np.ndarray) -> float:
    """Of the rows of steady production, those in weather that the model has not seen."""
    counts = np.bincount(assessments, minlength=len(Assessment))
    unfamiliar = counts[Assessment.UNFAMILIAR_WEATHER]
    return float(unfamiliar / max(unfamiliar + counts[Assessment.ASSESSED], 1))


def _followed(setup: Setup, reference: Reference) -> Rows:
    values = reference.signals.reindex(columns=setup.columns).to_numpy(np.float64)
    return follow_rows(setup, steps_of(reference.signals.index), setup.columns, values, reference.modes)


def _errors(rows: Rows, chosen: np.ndarray) -> pd.Series:
    """The autoencoder's mean error on each sensor, in its unit."""
    model, shifts = rows.setup.model, input_shifts(rows)
    residuals = score_rows(model, (rows.judged.trusted - (0 if shifts is None else shifts))[chosen])[1]
    return pd.DataFrame(
        np.abs(residuals) * model.scaling.spread, columns=rows.setup.columns[: model.inputs]
    ).mean()


def _expected_heat(setup: Setup, reference: Reference) -> pd.DataFrame:
    if (heat := _followed(setup, reference).heat) is None:
        return pd.DataFrame()
    return pd.DataFrame(heat.expected, columns=setup.model.require_heat().sensors).loc[heat.steady]


def _listed(level: np.ndarray) -> list[float]:
    return [float(f"{size:.4g}") for size in level]
