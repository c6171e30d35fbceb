"""Applying a turbine's sensor models to a stretch of its scored history.

Nothing is stored: a month of 750 models takes a fraction of a second, and a discarded model is gone at once.
"""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
from sqlalchemy import or_, select
from sqlalchemy.orm import Session

from app.alerts.tables import Alert
from app.analysis.sensor_models.blame import Suspect, judge_window
from app.analysis.sensor_models.divergence import Divergence, limits, measure_divergence
from app.analysis.sensor_models.features import LONGEST_LAG
from app.analysis.sensor_models.spells import GRACE_ROWS, Spell, find_spells
from app.errors import LimitExceededError
from app.fleet.store.signals import read_signals
from app.fleet.tables import Turbine
from app.monitoring.sensor_models.catalogue import Catalogue
from app.monitoring.sensor_models.schemas import FlagOut, HintOut, SuspectOut
from app.monitoring.timeline import read_scores
from app.times import require_order, wall_clock
from app.vocabulary import STEP, AlertKind, Assessment

DEFAULT_SPAN = timedelta(days=14)
MAX_SPAN = timedelta(days=366)
LOOK_BACK = timedelta(days=90)
MAX_CELLS = 15_000_000  # models × rows, about 120 MB a matrix


@dataclass(frozen=True)
class Heat:
    """Each model's mean residual per stretch of time, in multiples of its limit. NaN where nothing was assessed."""

    models: list[tuple[str, str]]
    stamps: pd.DatetimeIndex
    values: np.ndarray


@dataclass(frozen=True)
class Review:
    catalogue: Catalogue
    start: datetime
    end: datetime
    divergence: Divergence

    def suspects(self, *, lenience: float = 1.0) -> list[SuspectOut]:
        """The verdict on the whole stretch as one window, with the sensors that have too few hints."""
        verdict = judge_window(self.divergence, sensitivity=lenience * self.catalogue.sensitivity)
        return [describe_suspect(self.catalogue, suspect) for suspect in verdict.suspects]

    def spells(self) -> list[Spell]:
        return find_spells(self.divergence, sensitivity=self.catalogue.sensitivity)

    def heat(self, *, max_columns: int = 240) -> Heat:
        models, stamps = self.catalogue.in_use, self.divergence.stamps
        first = pd.Timestamp(self.start).ceil(STEP)
        width = STEP * max(math.ceil((self.end - first) / STEP / max_columns), 1)
        columns = pd.date_range(first, self.end, freq=width, inclusive="left")
        means = pd.DataFrame(self.divergence.shown_residuals.T).groupby((stamps - first) // width).mean()
        values = means.reindex(range(len(columns))).to_numpy(dtype=float).T
        return Heat(
            models.keys, columns, values / limits(models, sensitivity=self.catalogue.sensitivity)[:, None]
        )


def choose_range(turbine: Turbine, start: datetime | None, end: datetime | None) -> tuple[datetime, datetime]:
    """By default the turbine's last two weeks."""
    end = end or (turbine.last_stamp or wall_clock()) + STEP
    start = start or end - DEFAULT_SPAN
    require_order(start, end)
    return start, end


def longest_span(catalogue: Catalogue) -> timedelta:
    return min(MAX_SPAN, timedelta(days=(MAX_CELLS // max(len(catalogue.in_use), 1) * STEP).days))


def review_range(
    session: Session, catalogue: Catalogue, start: datetime | None = None, end: datetime | None = None
) -> Review:
    """Judges the rows that scoring assessed, with the sensors that it found broken set aside."""
    turbine, models = catalogue.turbine, catalogue.in_use
    start, end = choose_range(turbine, start, end)
    if end - start > longest_span(catalogue):
        raise LimitExceededError(
            f"These sensor models are applied to at most {longest_span(catalogue).days} days at a time. "
            "Choose a shorter range."
        )
    names = [part for name in models.sensors for part in models.sums.get(name, (name,))]
    sensors = [catalogue.sensors[name] for name in names if name in catalogue.sensors]
    first = start - LONGEST_LAG * STEP
    assessment = read_scores(session, turbine, first, end).assessment
    assessed = assessment.index[assessment == Assessment.ASSESSED]
    signals = read_signals(
        session, turbine, start=assessed[0] if len(assessed) else end, end=end, sensors=sensors
    )
    signals = signals[signals.index.isin(assessed)]
    set_aside = _set_aside(session, turbine, signals, first, end)
    return Review(catalogue, start, end, measure_divergence(models, signals, set_aside=set_aside))


def find_flags(session: Session, review: Review) -> list[FlagOut]:
    """Flagged sensors, ongoing ones first. One that was flagged from the start is followed further back."""
    spells = review.spells()
    if any(_from_the_start(review, spell) for spell in spells):
        earlier = max(review.start - LOOK_BACK, review.end - longest_span(review.catalogue))
        start, review = review.start, review_range(session, review.catalogue, earlier, review.end)
        spells = [spell for spell in review.spells() if spell.until > start]
    flags = [
        FlagOut(
            **dict(describe_suspect(review.catalogue, spell.latest)),
            since=spell.since,
            or_earlier=_from_the_start(review, spell) and spell.since < review.start + timedelta(days=4),
            raised_at=spell.raised_at,
            hints_from=spell.latest_from,
            until=spell.until,
            ongoing=spell.ongoing,
        )
        for spell in spells
    ]
    return sorted(flags, key=lambda flag: (flag.ongoing, flag.until, len(flag.hints)), reverse=True)


def _from_the_start(review: Review, spell: Spell) -> bool:
    return review.divergence.stamps.searchsorted(spell.since) < GRACE_ROWS


def describe_suspect(catalogue: Catalogue, suspect: Suspect) -> SuspectOut:
    hints = []
    for hint in suspect.hints:
        target, lead = catalogue.in_use.keys[hint.model]
        unit = catalogue.unit(target)
        hints.append(
            HintOut(
                target=target, lead=lead, rule=hint.rule, residual=hint.residual, limit=hint.limit, unit=unit
            )
        )
    return SuspectOut(
        sensor=suspect.sensor,
        deviation=suspect.deviation if math.isfinite(suspect.deviation) else None,
        unit=catalogue.unit(suspect.sensor),
        flagged=suspect.flagged,
        defective=suspect.defective,
        hints=hints,
    )


def _set_aside(
    session: Session, turbine: Turbine, signals: pd.DataFrame, start: datetime, end: datetime
) -> pd.DataFrame:
    defects = session.execute(
        select(Alert.causes, Alert.starts_at, Alert.ends_at).where(
            Alert.turbine_id == turbine.id,
            Alert.kind == AlertKind.SENSOR_DEFECT,
            ~Alert.withdrawn,
            Alert.starts_at < end,
            or_(Alert.ends_at.is_(None), Alert.ends_at > start),
        )
    )
    marks: dict[str, np.ndarray] = {}
    for causes, starts_at, ends_at in defects:
        during = (signals.index >= starts_at) & (signals.index < (ends_at or end))
        for cause in causes:  # sensors that break together share an alert
            marks[cause["sensor"]] = marks.get(cause["sensor"], False) | during
    return pd.DataFrame(marks, index=signals.index)
