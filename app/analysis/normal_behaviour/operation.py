"""Which rows can be judged: those in which the turbine runs as it did in the reference period.

A row is only set aside on the word of two sensors. One sensor that disagrees with all the others is a finding,
not weather or curtailment.
"""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np

from app.analysis.autoencoder.preparation import even_bins
from app.analysis.blocks import median_across
from app.vocabulary import MODE_NUMBERS, UNKNOWN_MODE, Assessment, OperatingMode, SensorRole

MIN_POWER_SHARE = 0.02  # of rated power; below it a row is partly a stop
_METER_TOLERANCE = 0.03  # of rated power, by which the meter may exceed the corroborating sensors
SETTLING_ROWS = 2
WARM_UP_ROWS = 18
PITCH_MARGIN_DEGREES = 3.0
CORROBORATING_CORRELATION = 0.98
HINT_QUANTILES = [0.005, 0.05, 0.95, 0.995]
# Cold comes in a few spells, and switches fans and heaters in ways that those spells barely show.
# Heat is watched almost to the edge of the reference, because that is when parts fail.
FAMILIAR_QUANTILES = {SensorRole.WIND_SPEED: (0.001, 0.999), SensorRole.AMBIENT_TEMPERATURE: (0.01, 0.9995)}
ABSENT = -1
PRODUCING = [Assessment.ASSESSED, Assessment.STARTING, Assessment.UNFAMILIAR_WEATHER, Assessment.NOT_LEARNED]
FREE_MODES = [UNKNOWN_MODE, MODE_NUMBERS[OperatingMode.PRODUCING]]


@dataclass(frozen=True)
class Envelope:
    """Normal operation, as learned from the reference rows. Columns are `ABSENT` where there is no such sensor."""

    power: int
    wind: int
    pitch: int
    rated_power: float
    min_power: float
    witnesses: np.ndarray  # corroborating sensors: columns that track power closely enough to stand in for it
    witness_lines: np.ndarray  # (2, witnesses): slope and intercept that turn each into power
    power_curve: np.ndarray  # (2, bins): wind speed and median power
    pitch_curve: np.ndarray  # (2, bins): power and the highest ordinary pitch angle
    weather: np.ndarray  # columns of wind speed and ambient temperature
    weather_ranges: np.ndarray  # (2, weather): lowest and highest familiar value
    weather_weights: np.ndarray  # (columns, weather): a linear estimate of each from the other sensors
    weather_hints: np.ndarray  # (4, weather): the estimates' `HINT_QUANTILES`
    centre: np.ndarray

    @property
    def unforeseeable(self) -> np.ndarray:
        """Weather columns that no other sensor can vouch for."""
        return self.weather[~self.weather_weights.any(axis=0)]


def learn_envelope(
    values: np.ndarray, modes: np.ndarray, columns: Mapping[SensorRole, int], usable: np.ndarray
) -> Envelope:
    """From all reference rows, stops included. `usable` marks the columns that may speak for another."""
    power, wind, pitch = (
        columns.get(role, ABSENT) for role in (SensorRole.POWER, SensorRole.WIND_SPEED, SensorRole.PITCH)
    )
    rows = values[producing_rows(values, modes, power)]
    centre = np.nan_to_num(np.nansum(rows, axis=0) / np.maximum(np.isfinite(rows).sum(axis=0), 1))
    centred = np.nan_to_num(rows - centre)
    gram = centred.T @ centred / len(rows)
    rated = min_power = 0.0
    witnesses, lines = np.empty(0, np.int64), np.empty((2, 0))
    power_curve = pitch_curve = np.empty((2, 0))
    if power != ABSENT:
        min_power, rated = np.quantile(rows[:, power], [0.002, 0.995])
        witnesses, lines = _corroborating_sensors(values, gram, centre, power, usable, min_power, rated)
        if wind != ABSENT:
            power_curve = _curve(rows[:, wind], rows[:, power])
        if pitch != ABSENT:
            pitch_curve = _curve(rows[:, power], rows[:, pitch])
            pitch_curve = _ordinary_pitch(pitch_curve, rated)
    familiar = {columns[role]: pair for role, pair in FAMILIAR_QUANTILES.items() if role in columns}
    weather = np.array(list(familiar), np.int64)
    weights, hints = _weather_estimates(centred, gram, weather, usable)
    ranges = [np.nanquantile(rows[:, column], pair) for column, pair in familiar.items()]
    return Envelope(
        power, wind, pitch, float(rated), float(min_power), witnesses, lines, power_curve, pitch_curve,
        weather, np.reshape(ranges, (-1, 2)).T, weights, hints, centre,
    )  # fmt: skip


def is_among(codes: np.ndarray, choices: Iterable[int]) -> np.ndarray:
    """`np.isin` for modes and assessments. That takes longer to choose its method than this to answer."""
    found = np.zeros(codes.shape, bool)
    for choice in choices:
        found |= codes == int(choice)
    return found


def producing_rows(values: np.ndarray, modes: np.ndarray, power: int) -> np.ndarray:
    """By the status log where it speaks, and by power where there is such a sensor."""
    producing = is_among(modes, FREE_MODES)
    producing &= np.isfinite(values).any(axis=1)
    if power == ABSENT or not np.isfinite(values[:, power]).any():
        return producing & (power == ABSENT)
    return producing & (values[:, power] > max(MIN_POWER_SHARE * np.nanquantile(values[:, power], 0.995), 0))


def running_rows(envelope: Envelope, values: np.ndarray, modes: np.ndarray) -> np.ndarray:
    """Rows of free production, in which every sensor should be alive."""
    running = is_among(modes, FREE_MODES) & ~np.isnan(values).all(axis=1)
    if envelope.power == ABSENT:
        return running
    power = _trusted_power(envelope, values)
    return running & (power >= envelope.min_power) & ~_held_back(envelope, values, power)


def assess(
    envelope: Envelope, values: np.ndarray, modes: np.ndarray, repeated: np.ndarray, recent_stops: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Each row's `Assessment`, and the `recent_stops` for the rows that follow.

    `recent_stops` marks the stops among the `WARM_UP_ROWS` rows before these. Broken sensors are NaN in `values`.
    """
    logged_curtailment = modes == MODE_NUMBERS[OperatingMode.CURTAILED]
    stopped = ~logged_curtailment & ~is_among(modes, FREE_MODES)
    curtailed = logged_curtailment
    unknown = np.isnan(values).mean(axis=1) > 0.5
    if envelope.power != ABSENT:
        power = _trusted_power(envelope, values)
        stopped |= power < envelope.min_power
        curtailed = curtailed | _held_back(envelope, values, power)
        unknown |= np.isnan(power) & (modes == UNKNOWN_MODE)
    stops = np.concatenate([recent_stops, stopped & ~unknown & ~repeated])
    before = np.concatenate([[0], np.cumsum(stops)])
    now = before[WARM_UP_ROWS:-1]
    starting = now > before[WARM_UP_ROWS - SETTLING_ROWS : -1 - SETTLING_ROWS]
    starting |= now - before[: len(values)] > WARM_UP_ROWS * 2 // 3  # a long stop has let everything cool
    verdicts = {
        Assessment.NO_DATA: unknown,
        Assessment.REPEATED: repeated,
        Assessment.STOPPED: stopped,
        Assessment.STARTING: starting,
        Assessment.CURTAILED: curtailed,
        Assessment.UNFAMILIAR_WEATHER: _unfamiliar_weather(envelope, values),
    }
    assessment = np.select(list(verdicts.values()), list(map(int, verdicts)), int(Assessment.ASSESSED))
    return assessment.astype(np.uint8), stops[-WARM_UP_ROWS:]


def _trusted_power(envelope: Envelope, values: np.ndarray) -> np.ndarray:
    """The power sensor's reading, unless it is missing or stands alone in saying whether the turbine runs."""
    power = without_offset_in_stops(envelope, values[:, envelope.power], values)
    doubted = np.flatnonzero(~(power >= envelope.min_power))
    rows = values[doubted]
    if len(envelope.witnesses):
        slopes, intercepts = envelope.witness_lines
        estimate = np.fmin.reduce(rows[:, envelope.witnesses] * slopes + intercepts, axis=1)
        overruled = (estimate > 0.1 * envelope.rated_power) & ~pitched_out(envelope, rows, estimate)
        overruled &= len(envelope.witnesses) > 1
        power[doubted] = np.where(np.isnan(power[doubted]) | overruled, estimate, power[doubted])
    elif envelope.power_curve.size and envelope.pitch_curve.size:
        estimate = np.interp(rows[:, envelope.wind], *envelope.power_curve)
        running = (rows[:, envelope.pitch] < 30) & ~pitched_out(envelope, rows, estimate)
        power[doubted] = np.where(np.isnan(power[doubted]) & running, estimate, power[doubted])
    return power


def without_offset_in_stops(envelope: Envelope, power: np.ndarray, values: np.ndarray) -> np.ndarray:
    """The power readings, or the corroborating sensors' median where that says that the turbine is stopped.

    A meter with an offset would make each stop look like running. It takes several sensors to overrule it.
    """
    if len(envelope.witnesses) < 2:
        return power.copy()
    slopes, intercepts = envelope.witness_lines
    others = median_across((values[:, envelope.witnesses] * slopes + intercepts).T)
    is_offset = (others < envelope.min_power) & (power > others + _METER_TOLERANCE * envelope.rated_power)
    return np.where(is_offset, others, power)


def corroborated_power(envelope: Envelope, values: np.ndarray) -> np.ndarray:
    """The least power that the corroborating sensors speak for. NaN unless there are several."""
    if len(envelope.witnesses) < 2:
        return np.full(len(values), np.nan)
    slopes, intercepts = envelope.witness_lines
    return np.fmin.reduce(values[:, envelope.witnesses] * slopes + intercepts, axis=1)


def pitched_out(envelope: Envelope, values: np.ndarray, power: np.ndarray) -> np.ndarray:
    if not envelope.pitch_curve.size:
        return np.zeros(len(values), bool)
    return values[:, envelope.pitch] > np.interp(power, *envelope.pitch_curve) + PITCH_MARGIN_DEGREES


def _held_back(envelope: Envelope, values: np.ndarray, power: np.ndarray) -> np.ndarray:
    """Less power than the wind offers, with the blades turned out of it."""
    short = np.ones(len(values), bool)
    if envelope.power_curve.size:
        offered = np.interp(values[:, envelope.wind], *envelope.power_curve)
        short = ~(power >= 0.97 * offered)  # also when the wind is unknown
    if envelope.pitch_curve.size:
        return short & pitched_out(envelope, values, power)
    return np.zeros(len(values), bool)


def _unfamiliar_weather(envelope: Envelope, values: np.ndarray) -> np.ndarray:
    """An extreme reading that the other sensors back up, or no reading and an extreme estimate."""
    readings = values[:, envelope.weather]
    low, high = readings < envelope.weather_ranges[0], readings > envelope.weather_ranges[1]
    unfamiliar = (low | high | np.isnan(readings)).any(axis=1) & ~np.isnan(values).all(axis=1)
    rows = np.flatnonzero(unfamiliar)
    estimates = np.nan_to_num(values[rows] - envelope.centre) @ envelope.weather_weights
    lowest, lowish, highish, highest = envelope.weather_hints
    backed = low[rows] & (estimates <= lowish) | high[rows] & (estimates >= highish)
    backed |= np.isnan(readings[rows]) & ((estimates < lowest) | (estimates > highest))
    unfamiliar[rows] = backed.any(axis=1)
    return unfamiliar


def _corroborating_sensors(
    values: np.ndarray,
    gram: np.ndarray,
    centre: np.ndarray,
    power: int,
    usable: np.ndarray,
    min_power: float,
    rated: float,
) -> tuple[np.ndarray, np.ndarray]:
    variance = np.maximum(np.diag(gram), 1e-300)
    close = usable & (np.abs(gram[power]) > CORROBORATING_CORRELATION * np.sqrt(variance * variance[power]))
    close[power] = False
    columns = np.flatnonzero(close)
    slopes = gram[power, columns] / variance[columns]
    intercepts = centre[power] - slopes * centre[columns]
    # The power that the wind would allow also tracks power, until the turbine stops.
    in_stops = values[values[:, power] < min_power][:, columns] * slopes + intercepts
    honest = (in_stops > 0.2 * rated).sum(axis=0) <= 0.005 * len(in_stops)
    return columns[honest], np.array([slopes[honest], intercepts[honest]])


def _curve(inputs: np.ndarray, outputs: np.ndarray, bins: int = 30) -> np.ndarray:
    known = np.isfinite(inputs) & np.isfinite(outputs)
    inputs, outputs = inputs[known], outputs[known]
    if not known.any():
        return np.empty((2, 0))
    numbers = even_bins(inputs, bins)
    members = [numbers == number for number in np.unique(numbers)]
    return np.array([(np.median(inputs[rows]), np.median(outputs[rows])) for rows in members]).T


def _ordinary_pitch(curve: np.ndarray, rated: float) -> np.ndarray:
    """Lower the medians that curtailment in the reference period has raised, and allow any pitch at rated power."""
    if not curve.size:
        return curve
    levels, angles = curve
    partial = levels < 0.93 * rated
    # Past its lowest point the ordinary angle only rises with power, so a bump is a power limit.
    lowest = int(np.argmin(angles))
    angles = np.concatenate([angles[:lowest], np.minimum.accumulate(angles[lowest:][::-1])[::-1]])
    gusts = 5.0 * np.clip((levels / rated - 0.5) / 0.43, 0, 1)  # near rated power, gusts bring some pitching
    return np.array([[*levels[partial], 0.97 * rated], [*(angles + gusts)[partial], 90.0]])


def _weather_estimates(
    centred: np.ndarray, gram: np.ndarray, weather: np.ndarray, usable: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    weights, hints = np.zeros((len(gram), len(weather))), np.zeros((len(HINT_QUANTILES), len(weather)))
    for place, column in enumerate(weather):
        others = np.flatnonzero(usable & (np.arange(len(gram)) != column) & (np.diag(gram) > 0))
        among = gram[np.ix_(others, others)]
        fitted = np.linalg.solve(among + 0.05 * np.diag(np.diag(among)), gram[others, column])
        # When no other sensor can tell the weather, the estimate stays 0 and backs every reading.
        if fitted @ gram[others, column] > 0.5 * gram[column, column]:
            weights[others, place] = fitted
            hints[:, place] = np.quantile(centred @ weights[:, place], HINT_QUANTILES)
    return weights, hints
