"""From the autoencoder's standardised episodes to findings in the sensors' units."""

from app.analysis.autoencoder.episodes import Episode, SensorBias
from app.analysis.detection.findings import Deviation, Finding
from app.analysis.normal_behaviour.inputs import Setup
from app.vocabulary import AlertKind, Trend

Z_95 = 1.96
AUTOENCODER_SOURCE = "autoencoder"
SOURCES = {
    AlertKind.BEHAVIOUR: AUTOENCODER_SOURCE,
    AlertKind.SENSOR_DEFECT: "sensor_checks",
    AlertKind.DATA_GAP: "data_link",
}


def as_finding(episode: Episode, setup: Setup) -> Finding:
    evidence = episode.evidence
    biases, figures = evidence.shifts if evidence else [], {}
    if episode.kind is AlertKind.BEHAVIOUR:
        total = sum(abs(bias.bias) for bias in biases)
        causes = [in_units(bias, abs(bias.bias) / total, setup) for bias in biases]
        if episode.worst is not None:
            figures["worst"] = in_units(episode.worst.shifts[0], 1, setup).size
    else:  # a sensor that reports nothing, or that no model estimates, has no deviation to give
        sizes = {bias.sensor: bias.bias * float(setup.model.scaling.spread[bias.sensor]) for bias in biases}
        share = 1 / max(len(episode.sensors), 1)
        causes = [Deviation(setup.columns[each], sizes.get(each, 0.0), share) for each in episode.sensors]
    return Finding(
        source=SOURCES[episode.kind],
        key=episode.name,
        kind=episode.kind,
        starts=episode.starts,
        raised=episode.raised,
        ends=episode.ends,
        causes=tuple(causes),
        detail=episode.detail,
        trend=evidence.trend if evidence else Trend.STEADY,
        evidence=(evidence.first, evidence.stop) if evidence else None,
        level=max(evidence.level, (episode.worst or evidence).level) if evidence else 1.0,
        figures=figures,
        milestones={} if episode.critical_from is None else {"very_large": episode.critical_from},
    )


def in_units(bias: SensorBias, importance: float, setup: Setup) -> Deviation:
    spread = float(setup.model.scaling.spread[bias.sensor])
    return Deviation(
        sensor=setup.columns[bias.sensor],
        size=bias.bias * spread,
        importance=importance,
        margin=Z_95 * bias.error * spread,
        explained=bias.explained,
        alternatives=tuple(setup.columns[sensor] for sensor in bias.rivals),
    )
