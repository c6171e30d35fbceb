"""One sensor's measured minus expected value, three hours at a time. An alert's figures and its chart come from it."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass, replace
from statistics import median

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from app.analysis.blocks import BLOCK_STEPS, BLOCKS_PER_DAY, LARGEST, PEAK, Blocks, median_across, shared_part
from app.analysis.drifts import trend_of
from app.analysis.normal_behaviour.heat.excess import Excess
from app.analysis.normal_behaviour.inputs import Rows, Setup
from app.analysis.normal_behaviour.power import LOAD
from app.analysis.parameters import parameter
from app.vocabulary import STEPS_PER_DAY, Trend


@dataclass(frozen=True)
class Parameters:
    """Blocks are those in which the turbine ran."""

    stretch: int = parameter(8, "blocks", "a day of running, over which a size is the median")
    lasting: int = parameter(24, "blocks", "three days of running, by which a part's heat is ranked")
    trend_blocks: int = parameter(72, "blocks", "about a fortnight of running")
    load_bands: tuple[float, float] = parameter((0.25, 0.6), "load", "between low, medium and high load")
    left: float = parameter(0.5, "share", "of its earlier size at that load, under which a deviation is gone")
    clear: float = parameter(1.0, "limits", "a deviation this large can be told from its absence")
    gone: int = parameter(12, "blocks", "in which it should show and does not")
    back: int = parameter(5, "blocks", "in which it shows again")
    compared: int = parameter(6, "blocks", "on either side of a repair, at loads at which the fault showed")
    before: int = parameter(168, "blocks", "three weeks, from which a sensor's earlier level is taken")
    after_repair: int = parameter(168, "blocks", "three weeks; what comes back later is a new problem")
    as_large: float = parameter(0.7, "share", "of its size before a repair, from which a deviation is back")
    sure: float = parameter(2.0, "limits", "a fall this large at a repair is no pause of the problem")


PARAMETERS = Parameters()
BIAS, _READING = "bias of ", "reading of "


@dataclass(frozen=True)
class Size:
    """In the sensor's unit. `worst` and `latest` are medians over a day of running."""

    typical: float
    worst: float
    margin: float  # half the width of the 95 % interval of `worst`
    lasting: float  # over the worst three days of running
    latest: float
    load: float  # in the worst day; NaN if unknown
    stretch: tuple[int, int]  # the steps of the worst day
    grew: bool  # in the fortnight before that
    trend: Trend  # in the last fortnight


@dataclass(frozen=True)
class Residual:
    """Arrays by block, in the sensor's unit, and NaN where the turbine did not run."""

    first: int
    values: np.ndarray
    shared: np.ndarray  # what the neighbours show too, which has been taken off `values`
    load: np.ndarray
    limits: np.ndarray  # the least deviation that can be told from normal; NaN if unknown
    peaks: np.ndarray  # the highest reading, in any operating state; known only for parts' temperatures

    def less(self, level: float) -> "Residual":
        return replace(self, values=self.values - level)

    def with_shared(self) -> "Residual":
        """What the turbine and its neighbours show together."""
        return replace(self, values=self.values + self.shared)

    def at(self, steps: np.ndarray) -> np.ndarray:
        """The value of the block in which each step lies. NaN outside the blocks."""
        places = steps // BLOCK_STEPS - self.first
        return np.append(self.values, np.nan)[
            np.where((places >= 0) & (places < len(self.values)), places, -1)
        ]

    def before(self, step: int | None) -> "Residual":
        """Without values from the block of this step on. None leaves them all."""
        if step is None:
            return self
        is_earlier = self.first + np.arange(len(self.values)) < step // BLOCK_STEPS
        return replace(self, values=np.where(is_earlier, self.values, np.nan))

    def span(self, starts: int, ends: int | None) -> slice:
        """The blocks that these steps touch."""
        stop = len(self.values) if ends is None else -(-ends // BLOCK_STEPS) - self.first
        return slice(max(starts // BLOCK_STEPS - self.first, 0), max(stop, 0))

    def step(self, block: int) -> int:
        return (self.first + int(block)) * BLOCK_STEPS

    def known(self, starts: int, ends: int | None) -> np.ndarray:
        """The blocks with a value that these steps touch."""
        span = self.span(starts, ends)
        return span.start + np.flatnonzero(np.isfinite(self.values[span]))

    def level_before(self, step: int) -> float:
        """NaN if the turbine ran for less than a day in the three weeks before."""
        blocks = self.known(step - PARAMETERS.before * BLOCK_STEPS, step - BLOCK_STEPS)
        return float(np.median(self.values[blocks])) if len(blocks) >= PARAMETERS.stretch else np.nan

    def running_median(self, starts: int, ends: int | None, width: int = PARAMETERS.stretch) -> np.ndarray:
        """For each block, the median over the day of running that ends with it. NaN outside these steps."""
        blocks, medians = self.known(starts, ends), np.full(len(self.values), np.nan)
        if width := min(width, len(blocks)):
            medians[blocks[width - 1 :]] = np.median(sliding_window_view(self.values[blocks], width), axis=1)
        return medians

    def size(self, starts: int, ends: int | None, sign: float) -> Size | None:
        """How far the sensor lay in the direction of `sign`. None if the turbine did not run."""
        if not len(blocks := self.known(starts, ends)):
            return None
        medians, values = self.running_median(starts, ends)[blocks], self.values[blocks]
        stop = int(np.nanargmax(sign * medians)) + 1
        day, least = blocks[:stop][-PARAMETERS.stretch :], PARAMETERS.stretch
        typical = float(np.median(values))
        return Size(
            typical=typical,
            worst=sign * max(sign * float(medians[stop - 1]), sign * typical),  # it may be shorter than a day
            margin=float(np.std(self.values[day]) * 4 / np.sqrt(len(day))),  # neighbouring blocks are alike
            lasting=float(sign * np.nanmax(sign * self.running_median(starts, ends, PARAMETERS.lasting))),
            latest=float(medians[-1]),
            load=float(median_across(self.load[day])),
            stretch=(self.step(day[0]), self.step(day[-1] + 1)),
            grew=trend_of(sign * values[:stop][-PARAMETERS.trend_blocks :], least=least) is Trend.RISING,
            trend=_trend(sign * values[-PARAMETERS.trend_blocks :], sign * medians[-1]),
        )

    def around(self, step: int, starts: int, sign: float) -> tuple[float, float] | None:
        """The deviation just before a repair and just after it, at the same loads. None until both are known.

        Only loads at which it showed count: a weak cooler looks mended in any calm week.
        """
        before = self.known(starts, step - BLOCK_STEPS + 1)[-PARAMETERS.trend_blocks :]
        after = self.known(step + BLOCK_STEPS - 1, step + PARAMETERS.after_repair * BLOCK_STEPS)
        bands, pairs = self._bands(), []
        for band in np.unique(bands[before]):
            earlier = self.values[before[bands[before] == band]][-PARAMETERS.stretch :]
            later = self.values[after[bands[after] == band]][: PARAMETERS.stretch]
            pairs.append((float(median_across(earlier)), float(median_across(later)), len(later)))
        most = max((sign * earlier for earlier, _, _ in pairs), default=0)
        pairs = [pair for pair in pairs if pair[2] and sign * pair[0] >= min(most, PARAMETERS.left * most)]
        if sum(count for _, _, count in pairs) < PARAMETERS.compared:
            return None
        earlier_sizes, later_sizes, counts = zip(*pairs, strict=True)
        return float(np.average(earlier_sizes, weights=counts)), float(
            np.average(later_sizes, weights=counts)
        )

    def is_mended(self, step: int, starts: int, sign: float) -> bool:
        """Whether under half of the deviation is left after a repair.

        What the sensor showed before the deviation began, within its model's error, does not count as left.
        """
        if (sizes := self.around(step, starts, sign)) is None:
            return False
        before, after = sign * sizes[0], sign * sizes[1]
        usual = np.min([sign * self.level_before(starts), self.error_before(step, starts), before / 2])
        standing = np.fmax(usual, 0)
        return bool(after - standing < PARAMETERS.left * (before - standing))

    def is_surely_mended(self, step: int, starts: int, sign: float) -> bool:
        """Whether the deviation fell at a repair by more than the model's own errors could make it."""
        sizes, error = self.around(step, starts, sign), self.error_before(step, starts)
        return sizes is not None and bool(sign * (sizes[0] - sizes[1]) >= PARAMETERS.sure * error)

    def error_before(self, step: int, starts: int) -> float:
        """The model's usual error in the fortnight of running before a repair. NaN if unknown."""
        return float(median_across(self.limits[self.known(starts, step)][-PARAMETERS.trend_blocks :]))

    def clarity(self, step: int, starts: int, sign: float) -> float:
        """The deviation just before a repair, in multiples of the model's usual error. 0 if either is unknown."""
        sizes, error = self.around(step, starts, sign), self.error_before(step, starts)
        return float(sign * sizes[0] / error) if sizes and error > 0 else 0.0

    def showing(
        self,
        starts: int,
        raised: int,
        ends: int | None,
        sign: float,
        repairs: Sequence[int] = (),
        *,
        companions: Sequence["Residual"] = (),
    ) -> list[tuple[int, int, int | None]]:
        """When a deviation began, became known and was gone, each time that it showed between these steps.

        It is gone when it no longer shows at the loads at which it did, or after a repair that has worked.
        `companions` are the residuals of the component's other sensors, which may show a repair more clearly.
        """
        running = (self.first + self.known(starts, None)) * BLOCK_STEPS
        mended = {
            step
            for step in repairs
            if raised <= step < (ends or np.inf)
            and self._ends_at(step, next_repair(step, repairs, running), starts, sign, companions)
        }
        spans: list[tuple[int, int, int | None]] = [(starts, raised, None)]
        lately: list[deque[float]] = [deque(maxlen=PARAMETERS.stretch) for _ in range(3)]
        blocks, count, since, back = self.known(starts, ends), 0, 0, PARAMETERS.back
        columns = (sign * self.values, self.limits, self._bands())
        for block, value, limit, band in zip(
            blocks, *(each[blocks].tolist() for each in columns), strict=True
        ):
            step, is_on = self.step(block), spans[-1][2] is None
            if (repair := max((each for each in mended if each <= step), default=None)) is not None:
                mended, count = {each for each in mended if each > step}, 0
                back = PARAMETERS.gone  # the evidence from before the repair no longer counts
                spans[-1], is_on = (*spans[-1][:2], max(repair, spans[-1][1])) if is_on else spans[-1], False
            usual = median(lately[band]) if len(lately[band]) > 2 else 0.0
            shows = value >= max(PARAMETERS.left * usual, limit)
            is_missing = usual >= PARAMETERS.clear * limit and value < min(PARAMETERS.left * usual, limit)
            is_missing |= (
                value < min(usual, limit) / 2 - limit / 3 and usual < limit
            )  # a smaller one must be well on the other side
            since = since if count else step
            if is_missing if is_on else shows:
                count += 1
            elif shows or not is_on:
                count = max(count - 2, 0)
            if is_on and not is_missing:
                lately[band].append(value)
            if count >= (PARAMETERS.gone if is_on else back):
                count = 0
                if is_on:
                    spans[-1] = (*spans[-1][:2], max(since, spans[-1][1]))
                else:
                    spans.append((since, step + BLOCK_STEPS, None))
        if spans[-1][2] is None and ends is not None:
            spans[-1] = (*spans[-1][:2], max(ends, spans[-1][1]))
        return spans

    def _ends_at(
        self, step: int, until: int | None, starts: int, sign: float, companions: Sequence["Residual"]
    ) -> bool:
        """Whether this sensor is mended, or is within its model's error while a clearer one is mended."""
        own = self.before(until)
        if own.is_mended(step, starts, sign):
            return True
        if not companions or (sizes := own.around(step, starts, sign)) is None:
            return False
        residuals = [each.before(until) for each in (own, *companions)]
        clearest = residuals[clearest_of(residuals, step, starts, sign)]
        usual = median_across(own.limits[own.known(step, None)[: PARAMETERS.lasting]])
        return bool(sign * sizes[1] < usual) and clearest.is_mended(step, starts, sign)

    def _bands(self) -> np.ndarray:
        return np.digitize(np.nan_to_num(self.load), PARAMETERS.load_bands)


def clearest_of(residuals: Sequence[Residual], repair: int, starts: int, sign: float) -> int:
    """The place of the residual that decides on a repair: the one that lay most model errors over its model before.

    It is the first, unless another could be told from its model's error.
    """
    clarities = [each.clarity(repair, starts, sign) for each in residuals]
    return int(np.argmax(clarities)) if max(clarities) >= PARAMETERS.clear else 0


def next_repair(step: int, repairs: Sequence[int], running: np.ndarray) -> int | None:
    """The first of a component's `repairs` after the one at `step`. The rows from then on say nothing of this one.

    Entries within a day, or within one stop, tell of the same work. `running` has the first step of each block in
    which the turbine ran, in order.
    """
    if not len(since := running[running >= step]):
        return None
    earliest = max(step + STEPS_PER_DAY, int(since[0]) + BLOCK_STEPS)
    return min((each for each in repairs if each > earliest), default=None)


def summarise_sensors(rows: Rows) -> dict[str, np.ndarray]:
    """What is kept of each modelled sensor by the block, besides the heat model's residuals."""
    model, found = rows.setup.model, rows.reconstruction
    assert found is not None
    parts, inputs = model.heat.sensors if model.heat else [], rows.setup.columns[: model.inputs]
    summaries = {PEAK + name: readings for name, readings in zip(parts, rows.sound(parts).T, strict=True)}
    readings = np.where(rows.judged.assessed[:, None], rows.readings(inputs), np.nan)
    for place, name in enumerate(inputs):
        summaries[BIAS + name] = found.biases[:, place]
        if name not in parts:
            summaries[_READING + name] = readings[:, place]
    # The autoencoder takes a changed pitch for lost power. The power curve says how much is really lost.
    if model.power and (curve := model.power.curve).power in inputs:
        spread = model.scaling.spread[inputs.index(curve.power)]
        surplus = (rows.output.load - rows.output.offered) * curve.rated / spread
        summaries[BIAS + curve.power] = np.where(rows.judged.assessed, surplus, np.nan)
    return summaries


def residual_of(
    sensor: str, setup: Setup, own: Blocks, neighbours: Sequence[Blocks], excess: Excess | None
) -> Residual | None:
    """By the heat model for a part's temperature, by the power curve for power, and otherwise by ARCANA.

    The neighbours' blocks cover the same time as the turbine's own.
    """
    if excess is not None and sensor in excess.model.sensors:
        place = excess.model.sensors.index(sensor)
        values, shared, limits = (each[:, place] for each in (excess.values, excess.shared, excess.errors))
        return Residual(own.first, values, shared, excess.load, limits, own.column(PEAK + sensor))
    if BIAS + sensor not in own.names or sensor not in (inputs := setup.columns[: setup.model.inputs]):
        return None
    spread = float(setup.model.scaling.spread[inputs.index(sensor)])
    biases, unknown = own.column(BIAS + sensor), np.full(len(own), np.nan)
    others = [each.column(BIAS + sensor) for each in neighbours]
    shared = shared_part(np.reshape(others, (len(others), len(own))))
    return Residual(
        own.first, (biases - shared) * spread, shared * spread, own.column(LOAD), unknown, unknown
    )


def readings_of(sensor: str, turbines: Sequence[Blocks]) -> np.ndarray:
    """Turbines by blocks: the mean reading in normal production. All NaN for a part's temperature."""
    readings = np.array([each.column(_READING + sensor) for each in turbines])
    return np.where(np.abs(readings) < LARGEST, readings, np.nan)


def apart_from_neighbours(sensor: str, own: Blocks, neighbours: Sequence[Blocks]) -> Residual:
    """The plain reading, less the median of the neighbours' readings. Its `limits` are its resolution."""
    readings, unknown = readings_of(sensor, [own, *neighbours]), np.full(len(own), np.nan)
    usual, resolution = median_across(readings[1:]), np.abs(readings[0]) * np.finfo(np.float16).eps
    return Residual(own.first, readings[0] - usual, usual, own.column(LOAD), resolution, unknown)


def _trend(sizes: np.ndarray, latest: float) -> Trend:
    trend = trend_of(sizes, least=BLOCKS_PER_DAY)
    has_fallen = len(sizes) > 3 * PARAMETERS.stretch and latest < np.median(sizes)
    has_risen = np.median(sizes[-PARAMETERS.stretch // 2 :]) > np.median(sizes)
    has_turned = has_fallen if trend is Trend.RISING else has_risen
    return Trend.STEADY if has_turned else trend
