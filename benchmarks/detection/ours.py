"""Rotorwatch's alerts, and what its sensor models would raise on their own."""

import pandas as pd

from app.alerts.drafts import AlertDraft
from app.analysis.sensor_models.divergence import measure_divergence
from app.analysis.sensor_models.spells import find_spells
from app.vocabulary import AlertKind, Assessment
from benchmarks.detection.grading import Raised
from benchmarks.trained_farm import TrainedTurbine

SHIPPED = "Rotorwatch"


def as_raised(turbine: str, findings: list[AlertDraft]) -> list[Raised]:
    return [
        Raised(
            turbine,
            finding.causes[0].sensor,
            pd.Timestamp(finding.starts_at),
            pd.Timestamp(finding.raised_at),
            pd.Timestamp(finding.ends_at) if finding.ends_at else None,
            finding.causes[0].deviation,
            is_defect=finding.kind is AlertKind.SENSOR_DEFECT,
        )
        for finding in findings
    ]


def our_alerts(trained: TrainedTurbine, signals: pd.DataFrame) -> dict[str, list[Raised]]:
    findings, trace = trained.score(signals)
    name = trained.turbine.name
    autoencoder = as_raised(name, findings)
    divergence = measure_divergence(trained.sensor_models, signals[trace.assessment == Assessment.ASSESSED])
    lasso = [
        Raised(
            name,
            spell.latest.sensor,
            pd.Timestamp(spell.since),
            pd.Timestamp(spell.raised_at),
            None if spell.ongoing else pd.Timestamp(spell.until),
            spell.latest.deviation,
        )
        for spell in find_spells(divergence)
    ]
    return {SHIPPED: autoencoder, "Sensor models alone": lasso}
