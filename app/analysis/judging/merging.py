"""Several findings about one problem as one: the most telling leads, and the others add what they know."""

from collections.abc import Sequence
from dataclasses import replace

from app.analysis.detectors.boundary import Deviation, Finding
from app.analysis.detectors.heat.detector import LastingHeat
from app.analysis.judging.corroboration import CONTRADICTED
from app.analysis.judging.joining import Joiner
from app.vocabulary import STEPS_PER_DAY, AlertKind, Trend

_PRECEDENCE = [
    AlertKind.DERATING,
    AlertKind.SENSOR_DEFECT,
    AlertKind.MISALIGNMENT,
    AlertKind.UNDERPERFORMANCE,
]
_CLEARLY_MORE = 1.3  # the autoencoder's size is the more exact, unless the component has explained itself
_AS_WEAK = 0.7
_TAKES_OVER = 1.4  # a problem stays known by its first sensor until another is this much hotter


def merge(members: Sequence[Finding], joiner: Joiner) -> Finding:
    """The members come in the order in which they were raised."""
    kind = next((kind for kind in _PRECEDENCE if any(each.kind is kind for each in members)), members[0].kind)
    if kind is AlertKind.DERATING:  # a turbine that is as weak in every wind has a flat top too
        shares = {
            name: [each.figures[name] for each in members if name in each.figures]
            for name in ("loss_share", "limit_share")
        }
        if max(shares["loss_share"], default=0) > (1 - min(shares["limit_share"])) * _AS_WEAK:
            kind = next(kind for kind in _PRECEDENCE[2:] if any(each.kind is kind for each in members))
    if kind is AlertKind.BEHAVIOUR and joiner.is_hot(members[0]):
        runaway = [each for each in members if each.kind is AlertKind.OVERHEATING]
        if not runaway or runaway[0].raised > members[0].raised + STEPS_PER_DAY:
            return _spanning(_lasting_heat(members, joiner), members)
        kind = AlertKind.OVERHEATING
    alike = [each for each in members if each.kind is kind]
    if kind is AlertKind.OVERHEATING:
        lead = max(alike, key=lambda each: each.level)
        causes = _shared_out([each.causes[0] for each in alike])
        spikes = sum(each.figures["spikes"] for each in alike if each.sensors == lead.sensors)
        lead = replace(
            lead,
            causes=causes,
            figures=lead.figures | {"spikes": spikes},
            milestones={"runaway": alike[0].raised},
        )
        return _spanning(lead, members)
    lead = alike[0] if kind is AlertKind.SENSOR_DEFECT else alike[-1]
    if kind is AlertKind.STANDSTILL and len(alike) > 1:  # they count different rows
        lead = replace(
            alike[0],
            figures=alike[0].figures
            | {"hours_of_wind": sum(each.figures["hours_of_wind"] for each in alike)},
            milestones={name: step for each in reversed(alike) for name, step in each.milestones.items()},
        )
    energies = [each.energy_lost_mwh for each in alike if each.energy_lost_mwh is not None]
    # Symptoms may linger, but the problem is over when its cause is.
    spanned = _spanning(lead, alike)
    starts = members[0].starts if members[0].raised < spanned.starts else spanned.starts
    return replace(
        spanned, starts=starts, raised=members[0].raised, energy_lost_mwh=sum(energies) if energies else None
    )


def _lasting_heat(members: Sequence[Finding], joiner: Joiner) -> Finding:
    """How it stands while it lasts, and how bad it got once it is over."""
    lasting = [each for each in members if each.kind is AlertKind.BEHAVIOUR]
    shown = [each for each in lasting if each.ends is None] or lasting
    shown.sort(key=lambda each: (each.source == LastingHeat.source, -each.causes[0].size))
    sizes: dict[str, tuple[Deviation, Finding]] = {}
    for finding in shown:
        for cause in finding.causes:
            known, _ = sizes.setdefault(cause.sensor, (cause, finding))
            if finding.source == LastingHeat.source and cause.size > _CLEARLY_MORE * known.size:
                sizes[cause.sensor] = cause, finding
    first = lasting[0]
    stays = max(first.causes[0].size, first.figures.get("worst", 0)) * _TAKES_OVER > max(
        cause.size for cause, _ in sizes.values()
    )
    causes = _shared_out([cause for cause, _ in sizes.values()], known_by=first.sensors[0] if stays else "")
    lead = sizes[causes[0].sensor][1]
    alike = [each.figures.get("worst", 0) for each in lasting if each.sensors[0] == causes[0].sensor]
    figures = {"worst": max(alike, default=causes[0].size)}
    if (excess := joiner.excess) is not None and causes[0].sensor in excess.model.sensors:
        sensor = excess.model.sensors.index(causes[0].sensor)
        figures |= excess.character(sensor, first.starts, lead.evidence[1] if lead.evidence else lead.raised)
        figures["usual_rise"] = float(excess.model.rise[:, sensor].sum())
        figures["at_full_load"] = float(excess.model.full_load[sensor]) + causes[0].size
        figures["highest_known"] = float(excess.model.highest[sensor])
    milestones = {name: step for each in reversed(lasting) for name, step in each.milestones.items()}
    if any(CONTRADICTED not in each.milestones and each.sensors[0] == causes[0].sensor for each in lasting):
        milestones.pop(CONTRADICTED, None)
    if runaway := [each.raised for each in members if each.kind is AlertKind.OVERHEATING]:
        milestones["runaway"] = runaway[0]
    trend = Trend.RISING if any(each.trend is Trend.RISING for each in shown) else lead.trend
    return replace(lead, causes=causes, figures=figures, milestones=milestones, trend=trend)


def _shared_out(causes: Sequence[Deviation], *, known_by: str = "") -> tuple[Deviation, ...]:
    """The hottest first, each sensor once, with its share of the whole."""
    largest = {cause.sensor: cause for cause in sorted(causes, key=lambda cause: cause.size)}
    # Beside a hot sensor, a cool one is its shadow, and never leads.
    hottest = max(cause.size for cause in causes)
    weights = {
        name: cause.size if cause.size > 0 else min(-cause.size, hottest) / 2
        for name, cause in largest.items()
    }
    if known_by in weights and largest[known_by].size > 0:
        weights[known_by] = hottest * 1.01
    total = sum(weights.values()) or 1
    shared = (replace(cause, importance=weights[name] / total) for name, cause in largest.items())
    return tuple(sorted(shared, key=lambda cause: -cause.importance))


def _spanning(lead: Finding, members: Sequence[Finding]) -> Finding:
    ends = [each.ends for each in members if each.ends is not None]
    return replace(
        lead,
        starts=members[0].starts,
        raised=members[0].raised,
        ends=max(ends) if len(ends) == len(members) else None,
    )
