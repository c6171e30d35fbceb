"""From each turbine's daily differences to what is listed: findings, builds and departures."""

from collections.abc import Callable, Collection, Iterator, Mapping, Sequence
from datetime import datetime
from itertools import groupby, pairwise
from operator import itemgetter

import numpy as np
import pandas as pd

from app.analysis.detection.facts import CauseOut
from app.analysis.normal_behaviour.directions import wrapped
from app.analysis.peers.differences import Difference, against_peers, differences
from app.analysis.peers.hours import Hours
from app.analysis.peers.levels import Stretch, spread_of, stretches, two_builds
from app.analysis.peers.parameters import PARAMETERS
from app.analysis.peers.results import Comparison, Departure, NorthStep, PeerFinding, PeerKind, Quantity
from app.analysis.peers.words import departure_reason, finding_title
from app.grid import time_of
from app.vocabulary import STEPS_PER_DAY, SensorRole, SensorTraits

Locate = Callable[[CauseOut, SensorTraits], CauseOut]
_HARMFUL = {PeerKind.HEAT: 1, PeerKind.POWER_CURVE: -1}  # the direction. Of the others, both are
_COSTLY = (PeerKind.HEAT, PeerKind.POWER_CURVE, PeerKind.YAW, PeerKind.PITCH)
_POWER_PER_WIND = 2.5  # percent, for each percent of wind at part load
_MANY_PEERS = 6


def compare(
    groups: Sequence[Mapping[str, Hours]],
    sites: Mapping[str, object],
    shown: Collection[str],
    period: tuple[datetime, datetime],
    locate: Locate,
) -> Comparison:
    """Compare each group of peers. Only the turbines that are `shown` get findings. `locate` names a sensor's part."""
    result = Comparison(
        start=period[0], end=period[1], findings=[], quantities=[], groups=[], not_compared={}
    )
    for peers in groups:
        own, findings = [name for name in peers if name in shown], []
        measured = differences(peers, sites)
        for difference in measured:
            cause = locate(
                CauseOut(sensor=difference.sensor, importance=1, deviation=0, unit=""), difference.traits
            )
            result.departures += _departures(difference, own, cause)
            if difference.kind and (quantity := _quantity(difference, cause)):
                found = list(_findings(difference, quantity, own, cause))
                result.north += _north_steps(difference, own)
                result.quantities.append(
                    _with_weeks(quantity, difference) if found or quantity.builds else quantity
                )
                findings += found
        result.findings += _one_north_each(_with_anemometers(findings, result.quantities, peers))
        result.groups.append(sorted(peers))
        compared = {name for quantity in result.quantities for name in quantity.sizes}
        result.not_compared |= {name: _why_not(len(peers)) for name in own if name not in compared}
    result.findings.sort(key=lambda each: (each.until is not None, each.kind not in _COSTLY, -each.level))
    return result


def _why_not(turbines: int) -> str:
    if turbines < PARAMETERS.least_turbines:
        return "It has too few peers to tell: that takes three turbines of one type."
    return f"It has run beside two peers on fewer than {PARAMETERS.least_days} days."


def _levels(difference: Difference) -> pd.Series:
    daily = against_peers(difference.residuals)
    return daily.median()[daily.count() >= PARAMETERS.least_days]


def _quantity(difference: Difference, cause: CauseOut) -> Quantity | None:
    assert difference.kind is not None
    if len(levels := _levels(difference)) < PARAMETERS.least_turbines:
        return None
    builds = two_builds(levels, 1.5 * difference.least) if difference.kind is PeerKind.HEAT else []
    sizes = {name: _apart(difference, level - levels.drop(name).median()) for name, level in levels.items()}
    return Quantity(
        kind=difference.kind,
        sensor=difference.sensor,
        unit=difference.unit,
        component=cause.component,
        part=cause.part,
        limit=round(difference.least, 2),
        sizes={name: round(size, 1) for name, size in sizes.items()},
        builds=builds,
        between_builds=round(levels[builds[1]].median() - levels[builds[0]].median(), 1) if builds else None,
    )


def _apart(difference: Difference, size: float) -> float:
    return float(wrapped(np.array(size))) if difference.kind is PeerKind.NORTH else float(size)


def _findings(
    difference: Difference, quantity: Quantity, own: Sequence[str], cause: CauseOut
) -> Iterator[PeerFinding]:
    """A turbine is judged within its build, by its level over the whole time or else by its latest."""
    daily, levels, kind = against_peers(difference.residuals), _levels(difference), quantity.kind
    for name in levels.index.intersection(own):
        build = next((each for each in quantity.builds if name in each), levels.index)
        if len(others := levels[build].drop(name)) < PARAMETERS.least_turbines - 1:
            continue
        spread = spread_of(others) * min(len(others) / _MANY_PEERS, 1) * (kind is not PeerKind.NORTH)
        limit, series = max(difference.least, PARAMETERS.spreads * spread), daily[name] - others.median()
        parts = stretches(series, PARAMETERS.departure * limit)
        stepped, step = _last_step(series, parts) if kind is PeerKind.NORTH else (None, 0.0)
        if (found := stepped or _far_stretch(series, parts, limit, _HARMFUL.get(kind))) is None:
            continue
        size, is_standing = _apart(difference, found.level), found.first == parts[0].first
        holds, level = found.stop == parts[-1].stop, max(abs(size), abs(step)) / limit
        yield PeerFinding(
            turbine=name,
            kind=kind,
            sensor=difference.sensor,
            size=round(size, 1),
            unit=difference.unit,
            since=_day(found.first),
            until=None if holds else _day(found.stop),
            title=finding_title(kind, cause, size, difference.unit, holds=holds, step=step),
            deviation=float(f"{size * difference.scale:.3g}"),
            standing=is_standing,
            level=round(level, 2),
            grave=level >= PARAMETERS.grave and kind in _COSTLY,
            peers=len(others),
        )


def _last_step(series: pd.Series, parts: Sequence[Stretch]) -> tuple[Stretch | None, float]:
    """The time since a direction last stepped, and the step. One that was soon taken back does not count."""
    lasting = [each for each in parts if each.days >= PARAMETERS.lasting_days or each is parts[-1]]
    for before, after in reversed(list(pairwise(lasting))):
        if abs(step := float(wrapped(np.array(after.level - before.level)))) >= PARAMETERS.north_step:
            days = series.loc[after.first :].dropna()
            return Stretch(after.first, parts[-1].stop, float(days.median()), len(days)), step
    return None, 0.0


def _far_stretch(
    series: pd.Series, parts: Sequence[Stretch], limit: float, harmful: int | None
) -> Stretch | None:
    """The latest run of stretches on one side, if its level is beyond the limit. One that is over must be long."""
    for last in reversed(range(len(parts))):
        sign = harmful or np.sign(parts[last].level)
        first = last
        while first and sign * parts[first - 1].level >= limit / 2:
            first -= 1
        days = series.loc[parts[first].first : parts[last].stop - 1].dropna()
        is_telling = last == len(parts) - 1 or len(days) > series.count() / 3
        if is_telling and min(sign * days.median(), 2 * sign * parts[last].level) >= limit:
            return Stretch(parts[first].first, parts[last].stop, float(days.median()), len(days))
    return None


def _with_anemometers(
    findings: Sequence[PeerFinding], quantities: Sequence[Quantity], peers: Mapping[str, Hours]
) -> list[PeerFinding]:
    """Wind differs from place to place, so an anemometer is listed only if the power curve is off to match it."""
    winds = {each.primary.get(SensorRole.WIND_SPEED) for each in peers.values()}
    gains = {name: size for each in quantities if each.sensor in winds for name, size in each.sizes.items()}
    curves = {
        name: size
        for each in quantities
        if each.kind is PeerKind.POWER_CURVE
        for name, size in each.sizes.items()
    }
    kept = []
    for finding in findings:
        gain, curve = gains.get(finding.turbine, 0), curves.get(finding.turbine, 0)
        if finding.kind is PeerKind.POWER_CURVE and _POWER_PER_WIND * gain > -finding.size / 2:
            doubt = f"Its anemometer reads {gain:.0f} % more wind than its peers', and may be the cause."
            finding = finding.model_copy(update={"doubt": doubt, "grave": False})
        if finding.sensor not in winds or (
            gain * curve < 0 and abs(curve) >= max(PARAMETERS.power, abs(gain))
        ):
            kept.append(finding)
    return kept


def _one_north_each(findings: Sequence[PeerFinding]) -> list[PeerFinding]:
    """A wind direction is the nacelle's plus the vane's, so both show one error. The nacelle's is the source."""
    north = [each for each in findings if each.kind is PeerKind.NORTH]
    north.sort(key=lambda each: (each.until is None, "nacelle" in each.title.casefold(), each.level))
    return [each for each in findings if each not in north] + list(
        {each.turbine: each for each in north}.values()
    )


def _north_steps(difference: Difference, own: Sequence[str]) -> list[NorthStep]:
    if difference.kind is not PeerKind.NORTH:
        return []
    daily, steps = against_peers(difference.residuals), list[NorthStep]()
    for name in daily.columns.intersection(own):
        parts = stretches(daily[name], PARAMETERS.north_step)
        # To five degrees, or each week's new rows would have the whole ledger worked out again.
        offsets = [
            5 * round(each.level / 5) * (abs(each.level) >= difference.least or len(parts) > 1)
            for each in parts
        ]
        for part, offset in zip(parts, offsets, strict=True) if any(offsets) else ():
            steps.append(
                NorthStep(turbine=name, sensor=difference.sensor, since=_day(part.first), offset=offset)
            )
    return steps


def _departures(difference: Difference, own: Sequence[str], cause: CauseOut) -> list[Departure]:
    """Against the turbine's first level that lasted, since the machine is known by that."""
    if difference.kind is PeerKind.NORTH or difference.traits.role is SensorRole.WIND_SPEED:
        return []
    daily, departures = against_peers(difference.always), []
    is_power = difference.kind is PeerKind.POWER_CURVE
    least = PARAMETERS.power_departure if is_power else PARAMETERS.departure * difference.least
    for name in daily.columns.intersection(own):
        shortest = int(np.clip(daily[name].count() // 8, PARAMETERS.shortest_days, PARAMETERS.lasting_days))
        noise = spread_of(daily[name].dropna().rolling(shortest).median().diff(shortest))
        limit = max(least, 2 * np.nan_to_num(noise))
        parts = stretches(daily[name], limit / 2, shortest)
        if len(parts) < 2:
            continue
        usual = daily[name].dropna().iloc[: max(daily[name].count() // 5, parts[0].days)].median()
        sides = [np.sign(each.level - usual) * (abs(each.level - usual) >= limit / 2) for each in parts]
        for side, pairs in groupby(zip(sides, parts, strict=True), itemgetter(0)):
            run = [each for _, each in pairs]
            first, last = run[0], run[-1]
            size = float(max((each.level - usual for each in run), key=abs))
            is_harmful = size * _HARMFUL.get(difference.kind or PeerKind.YAW, size) > 0
            if not side or abs(size) < limit * (1 if is_harmful else PARAMETERS.cooler):
                continue
            departures.append(
                Departure(
                    turbine=name,
                    sensor=difference.sensor,
                    start=_day(first.first),
                    end=_day(last.stop),
                    size=float(f"{size:.3g}"),
                    unit=difference.unit,
                    level=round(abs(size) / limit, 2),
                    is_harmful=is_harmful,
                    reason=departure_reason(difference.kind, cause, size, difference.unit),
                )
            )
    return departures


def _with_weeks(quantity: Quantity, difference: Difference) -> Quantity:
    daily = against_peers(difference.residuals)[list(quantity.sizes)]
    weekly = (daily - _levels(difference).median()).groupby(daily.index // 7 * 7).median().round(1)
    columns = {name: [None if np.isnan(each) else float(each) for each in weekly[name]] for name in weekly}
    return quantity.model_copy(update={"weeks": [_day(day + 3) for day in weekly.index], "weekly": columns})


def _day(number: int) -> datetime:
    return time_of(number * STEPS_PER_DAY)
