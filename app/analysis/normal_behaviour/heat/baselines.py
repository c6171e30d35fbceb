"""New baselines: the level at which a component runs after a repair, or after a lasting step to cooler.

Each is decided from the blocks before it takes effect, so later rows never change one.
"""

from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from enum import StrEnum

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.analysis.blocks import BLOCK_STEPS, BLOCKS_PER_DAY, median_across
from app.analysis.normal_behaviour.heat.excess import AIR, Excess, column_of, unshifted_column_of
from app.analysis.normal_behaviour.heat.parameters import PARAMETERS as HEAT
from app.analysis.normal_behaviour.inputs import Setup, Shift
from app.analysis.parameters import parameter
from app.grid import next_midnight


@dataclass(frozen=True)
class Parameters:
    """Blocks are those in which the turbine ran. A limit is the least excess heat that raises an alert."""

    first_look: int = parameter(24, "blocks", "three days of running, from which a repair's level is taken")
    second_look: int = parameter(80, "blocks", "ten days of running, which bring most loads")
    lasting: int = parameter(96, "blocks", "twelve days of running, for a step that nobody logged")
    before: int = parameter(
        240, "blocks", "a month of running before such a step, in which it must not have shown"
    )
    least_blocks: int = parameter(4, "blocks", "in a load band, to give it a level of its own")
    least_change: float = parameter(0.5, "limits", "under which the long reference period knows better")
    least_step: float = parameter(3.0, "K", "to cooler; seasons move a model's error by less")
    clean: float = parameter(0.8, "share", "of the blocks on each side of a step; a thermostat gives fewer")
    sudden: float = parameter(0.7, "share", "of a step, between the three days before it and those after")
    least_scatter: float = parameter(0.6, "share", "of the model's errors; ten days do not show the seasons")
    warmer: float = parameter(4.0, "K", "by which sound parts of one type differ")
    left: float = parameter(0.5, "share", "of its heat, from which on a part counts as still hot")
    switches: float = parameter(
        2.0, "limits", "a change this large at low load may be a fan that works again"
    )
    same_event: int = parameter(2016, "steps", "two weeks around an undone baseline, in which no step counts")


PARAMETERS = Parameters()
_BAND_EDGES = np.convolve(HEAT.load_bands, [0.5, 0.5], "valid")
_SHARPEST_WITHIN = 8  # blocks on either side of a step


class Cause(StrEnum):
    REPAIR = "repair"
    COOLER = "cooler"


class Outcome(StrEnum):
    LEARNING = "learning"
    LEARNED = "learned"
    UNCHANGED = "unchanged"
    STILL_HOT = "still_hot"


@dataclass(frozen=True)
class Baseline:
    component: str  # as `Setup.component_of` names it
    began: int  # the step of the repair, or of the step to cooler
    cause: Cause
    outcome: Outcome = Outcome.LEARNING
    shifts: tuple[Shift, ...] = ()


def shifts_of(baselines: Sequence[Baseline]) -> list[Shift]:
    """In the order in which they take effect."""
    return sorted((shift for each in baselines for shift in each.shifts), key=lambda shift: shift.step)


def level_by_load(values: np.ndarray, load: np.ndarray, rise: np.ndarray | None = None) -> np.ndarray:
    """The median in each of the heat model's load bands. NaN without enough values.

    A band with too few takes its neighbour's level. With the `rise` over the air in each band, that level
    shrinks towards lower loads as the heat itself does, so that an unseen load is not overcorrected.
    """
    bands, known = np.digitize(load, _BAND_EDGES), np.isfinite(values + load)
    members = [values[known & (bands == band)] for band in range(len(HEAT.load_bands))]
    levels = np.array(
        [np.median(each) if len(each) >= PARAMETERS.least_blocks else np.nan for each in members]
    )
    if not len(seen := np.flatnonzero(np.isfinite(levels))):
        return levels
    levels = np.interp(np.arange(len(levels)), seen, levels[seen])
    if rise is not None and rise[seen[0]] > 0:
        levels[: seen[0]] *= np.clip(rise[: seen[0]] / rise[seen[0]], 0, 1)
    return levels


def find_baselines(
    setup: Setup,
    excess: Excess,
    repairs: Mapping[str, Sequence[int]],
    undone: Collection[tuple[str, int]] = (),
    *,
    since: int = 0,
    earlier: Sequence[Baseline] = (),
) -> list[Baseline]:
    """The baselines that the blocks give. `repairs` has the steps of the logbook's entries, by sensor.

    `undone` has the component and the beginning of each that a person has rejected. Only those from step
    `since` on are looked for, starting from the levels of the `earlier` ones.
    """
    sensors, residuals = excess.model.sensors, unshifted_excess(excess)
    found, levels = [], {shift.sensor: np.array(shift.sizes) for shift in shifts_of(earlier)}
    for component in dict.fromkeys(map(setup.component_of, sensors)):
        places = [place for place, name in enumerate(sensors) if setup.component_of(name) == component]
        part = _Component(component, excess, residuals, places, levels)
        logged = {step for place in places for step in repairs.get(sensors[place], ()) if step >= since}
        found += part.follow(sorted(logged), [step for name, step in undone if name == component], since)
    return sorted(found, key=lambda each: (each.began, each.component))


def unshifted_excess(excess: Excess) -> np.ndarray:
    """Blocks by sensors: the residuals without any baseline, less what the neighbours share."""
    sensors = excess.model.sensors
    plain = excess.own.columns([unshifted_column_of(name) for name in sensors])
    return excess.unshared(
        np.where(np.isnan(plain), excess.own.columns([column_of(name) for name in sensors]), plain)
    )


class _Component:
    """Goes through one component's repairs and steps, in the order in which they can be decided."""

    def __init__(
        self,
        name: str,
        excess: Excess,
        residuals: np.ndarray,
        places: list[int],
        levels: Mapping[str, np.ndarray],
    ) -> None:
        self._name, self._excess, self._residuals, self._places = name, excess, residuals, places
        self._running = np.flatnonzero(np.isfinite(residuals[:, places]).any(axis=1))
        self._levels = {
            place: levels.get(excess.model.sensors[place], np.zeros(len(HEAT.load_bands))) for place in places
        }
        self._before_repair: dict[int, dict[int, np.ndarray]] = {}  # the levels, by the repair's step

    def follow(self, repairs: Sequence[int], undone: Sequence[int], since: int) -> list[Baseline]:
        def is_wanted(began: int) -> bool:
            return began >= since and all(abs(began - step) > PARAMETERS.same_event for step in undone)

        found: dict[tuple[int, Cause], Baseline] = {}
        looks: list[tuple[int, int, int | None]] = [
            (onset + PARAMETERS.lasting + _SHARPEST_WITHIN, onset, None) for onset in self._steps_down()
        ]
        for repair, onset, counts in self._repair_looks(repairs):
            if repair not in undone:
                found[repair, Cause.REPAIR] = Baseline(self._name, repair, Cause.REPAIR)
                looks += [(onset + count, onset, repair) for count in counts]
        for stop, onset, logged in sorted(looks, key=lambda look: look[:2]):
            if stop > len(self._running):
                break
            before, after = self._running[:onset][-PARAMETERS.before :], self._running[onset:stop]
            if logged is not None:
                look = self._first_look if len(after) == PARAMETERS.first_look else self._second_look
                found[logged, Cause.REPAIR] = look(found[logged, Cause.REPAIR], before, after)
            elif is_wanted(began := self._step(after[0])) and (
                levels := self._cooler(before, after, is_logged=False)
            ):
                found[began, Cause.COOLER] = Baseline(
                    self._name, began, Cause.COOLER, Outcome.LEARNED, self._adopt(levels, after)
                )
        return list(found.values())

    def _repair_looks(self, repairs: Sequence[int]) -> Iterator[tuple[int, int, list[int]]]:
        """Each repair, its place among the running blocks, and the looks at it that no later repair cuts short."""
        first = self._excess.first * BLOCK_STEPS
        repairs = [
            step for step in repairs if first <= step <= self._step(len(self._residuals) + BLOCKS_PER_DAY)
        ]
        onsets = np.searchsorted(
            self._running, [-((first - step) // BLOCK_STEPS) for step in repairs]
        ).tolist()
        for repair, onset, following in zip(repairs, onsets, [*onsets[1:], np.inf], strict=False):
            looks = PARAMETERS.first_look, PARAMETERS.second_look
            if counts := [count for count in looks if onset + count <= following]:
                yield repair, onset, counts

    def _steps_down(self) -> list[int]:
        """Places among the running blocks, at which a sensor's mean falls most sharply by a good part of its limit."""
        width, near = PARAMETERS.lasting, _SHARPEST_WITHIN
        if len(self._running) < width + near:
            return []
        rows = np.ix_(self._running, np.array(self._places))
        levels = np.nan_to_num(self._residuals[rows] / self._excess.limits[rows]).clip(-10, 10)
        # Before its first block, a model is taken to have been right.
        sums = np.vstack([np.zeros((width + near + 1, len(self._places))), np.cumsum(levels, 0, np.float64)])
        falls = (sums[2 * width :] - 2 * sums[width:-width] + sums[: -2 * width]) / width
        onsets = set[int]()
        for fall in falls.T[falls.min(axis=0) <= -PARAMETERS.least_change]:
            is_sharpest = sliding_window_view(fall, 2 * near + 1).argmin(axis=1) == near
            onsets.update(
                np.flatnonzero(is_sharpest & (fall[near:-near] <= -PARAMETERS.least_change)).tolist()
            )
        return sorted(onsets)

    def _first_look(self, baseline: Baseline, before: np.ndarray, after: np.ndarray) -> Baseline:
        self._before_repair[baseline.began] = dict(self._levels)
        warmer, is_hot = {}, False
        for place in self._places:
            level, limit = self._fit(place, after), self._limit(place, after)
            if (
                change := median_across(self._at(level - self._levels[place], after))
            ) >= PARAMETERS.least_change * limit:
                was = median_across(self._over(place, before[-PARAMETERS.first_look :]))
                is_new = not was >= PARAMETERS.left * change or change < PARAMETERS.left * was
                # What shows only at low load is a new bearing running in, which passes.
                is_new &= bool((level - self._levels[place])[-1] >= change / 2)
                if is_new and level.max() <= PARAMETERS.warmer * self._kelvin(place):
                    warmer[place] = level
                else:
                    is_hot |= bool(change >= limit)
        shifts = self._adopt(self._cooler(before, after, is_logged=True) | ({} if is_hot else warmer), after)
        outcome = Outcome.STILL_HOT if is_hot else Outcome.LEARNED if shifts else Outcome.UNCHANGED
        return replace(baseline, outcome=outcome, shifts=shifts)

    def _second_look(self, baseline: Baseline, before: np.ndarray, after: np.ndarray) -> Baseline:
        """Decide again, with more days. A sensor that was off only for the first ones gets its old level back."""
        old, shifted = self._before_repair[baseline.began], {shift.sensor for shift in baseline.shifts}
        first = {
            place: self._levels[place]
            for place in self._places
            if self._excess.model.sensors[place] in shifted
        }
        taken_back = {place: old[place] for place in first}
        self._levels |= taken_back
        levels = self._cooler(before, after, is_logged=True)
        for place in (each for each in first if first[each].sum() > old[each].sum()):
            later = median_across(self._over(place, after[PARAMETERS.first_look :]))
            if later >= PARAMETERS.sudden * median_across(self._at(first[place] - old[place], after)):
                levels[place] = np.minimum(self._fit(place, after), first[place])  # more would be a new fault
        outcome = Outcome.LEARNED if levels else Outcome.UNCHANGED
        outcome = baseline.outcome if baseline.outcome is Outcome.STILL_HOT else outcome
        return replace(
            baseline, outcome=outcome, shifts=(*baseline.shifts, *self._adopt(taken_back | levels, after))
        )

    def _cooler(self, before: np.ndarray, after: np.ndarray, *, is_logged: bool) -> dict[int, np.ndarray]:
        """The levels of the sensors that have become cooler, if one of them has made a clear step."""
        levels = {place: self._fit(place, after) for place in self._places}
        changes = {place: level - self._levels[place] for place, level in levels.items()}
        cooler = [
            place
            for place, change in changes.items()
            if median_across(self._at(change, after)) <= -PARAMETERS.least_change * self._limit(place, after)
        ]
        is_step = any(
            self._is_step(place, changes[place], before, after, is_logged=is_logged) for place in cooler
        )
        return {place: levels[place] for place in cooler} if is_step else {}

    def _is_step(
        self, place: int, change: np.ndarray, before: np.ndarray, after: np.ndarray, *, is_logged: bool
    ) -> bool:
        """Whether the change is large under load, came within days, stayed, and had not shown before.

        Unless it is logged, the time before must have had the same weather, or a fan that a cold spell starts would do.
        """

        def shown(blocks: np.ndarray) -> np.ndarray:
            """The share of the change in each."""
            return self._over(place, blocks) / np.minimum(self._at(change, blocks), -1e-3)

        typical = median_across(self._at(change, after))
        if change[1:].min() > -self._limit(place, after) or typical > -PARAMETERS.least_step * self._kelvin(
            place
        ):
            return False
        first, last = shown(after[: PARAMETERS.first_look]), shown(before[-PARAMETERS.first_look :])
        if median_across(first) - np.nan_to_num(median_across(last)) < PARAMETERS.sudden:
            return False
        air = self._excess.own.column(AIR)
        if not is_logged and len(before) >= PARAMETERS.lasting and np.isfinite(air[after]).any():
            low, high = np.nanquantile(air[after], [0.25, 0.75])
            if len(before := before[(low <= air[before]) & (air[before] <= high)]) < PARAMETERS.least_blocks:
                return False
        was_cool, is_cool = shown(before) > 0.5, shown(after) > 0.5
        return bool(
            is_cool.mean() >= PARAMETERS.clean and was_cool.sum() <= (1 - PARAMETERS.clean) * len(before)
        )

    def _adopt(self, levels: Mapping[int, np.ndarray], blocks: np.ndarray) -> tuple[Shift, ...]:
        """The levels hold from three hours after the next midnight, so that one look a day finds them in time."""
        self._levels |= levels
        return tuple(
            Shift(
                self._excess.model.sensors[place],
                next_midnight(self._step(blocks[-1] + 1)) + BLOCK_STEPS,
                tuple(level.tolist()),
                switches=self._switches(place, blocks),
                scatter=self._scatter(place, blocks),
            )
            for place, level in levels.items()
        )

    def _scatter(self, place: int, blocks: np.ndarray) -> float:
        """A new part may run more evenly than the worn one that the model knows. The first days cannot tell."""
        misses = np.abs(self._over(place, blocks)) / self._excess.errors[blocks, place]
        if np.isfinite(misses).sum() <= PARAMETERS.first_look:
            return 1.0
        return round(
            float(np.clip(np.nanquantile(misses, HEAT.error_quantile), PARAMETERS.least_scatter, 1)), 2
        )

    def _switches(self, place: int, blocks: np.ndarray) -> bool:
        """Whether a fan makes the change: the old level has come back at times. The first days leave that open."""
        if self._levels[place][0] > -PARAMETERS.switches * self._limit(place, blocks):
            return False
        shares = self._residuals[blocks, place] / self._at(self._levels[place], blocks)
        is_cool, is_old = shares > 1 - HEAT.fan_at_rest, shares < HEAT.fan_at_rest
        is_between = np.logical_or.accumulate(is_cool) & np.logical_or.accumulate(is_cool[::-1])[::-1]
        return len(blocks) <= PARAMETERS.first_look or bool((is_old & is_between).any())

    def _fit(self, place: int, blocks: np.ndarray) -> np.ndarray:
        rise = np.polynomial.polynomial.polyval(HEAT.load_bands, self._excess.model.rise[:, place])
        values = self._residuals[blocks, place].astype(np.float64)
        return level_by_load(values, self._excess.load[blocks], rise).round(1)

    def _over(self, place: int, blocks: np.ndarray) -> np.ndarray:
        """By how much the sensor lies above its present level."""
        return self._residuals[blocks, place] - self._at(self._levels[place], blocks)

    def _at(self, level: np.ndarray, blocks: np.ndarray) -> np.ndarray:
        return np.interp(self._excess.load[blocks], HEAT.load_bands, level)

    def _limit(self, place: int, blocks: np.ndarray) -> float:
        return float(median_across(self._excess.limits[blocks, place]))

    def _kelvin(self, place: int) -> float:
        return float(self._excess.kelvin[place])

    def _step(self, block: int) -> int:
        return (self._excess.first + int(block)) * BLOCK_STEPS
