"""Applying a turbine's sensor models to a stretch of its scored history.

Nothing is stored: a month of 750 models takes a fraction of a second, and a discarded model is gone at once.
"""

import math
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property, partial

import numpy as np
import pandas as pd
from sqlalchemy.orm import Session

from app.alerts.defects import sensor_defects
from app.analysis.sensor_models.blame import Suspect, judge_window
from app.analysis.sensor_models.divergence import Divergence, limits, measure_divergence
from app.analysis.sensor_models.features import LONGEST_LAG, has_history
from app.analysis.sensor_models.learning import WINDOW_ROWS
from app.analysis.sensor_models.spells import GRACE_ROWS, Spell, find_spells, follow_back
from app.errors import LimitExceededError
from app.fleet.store.signals import read_values
from app.fleet.tables import Turbine
from app.grid import steps_of
from app.monitoring.sensor_models.catalogue import Catalogue
from app.monitoring.sensor_models.schemas import FlagOut, HintOut, SuspectOut
from app.monitoring.views.timeline import read_scores
from app.times import require_order, wall_clock
from app.vocabulary import STEP, Assessment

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
    start, end = choose_range(catalogue.turbine, start, end)
    if end - start > longest_span(catalogue):
        raise LimitExceededError(
            f"These sensor models are applied to at most {longest_span(catalogue).days} days at a time. "
            "Choose a shorter range.",
            field="end",
        )
    assessed = _assessed_stamps(session, catalogue.turbine, start, end)
    return Review(catalogue, start, end, _Reader(session, catalogue, start, end).divergence(assessed))


def find_flags(session: Session, review: Review) -> list[FlagOut]:
    """Flagged sensors, ongoing ones first. One that was flagged from the start is followed further back."""
    flags, past = [], _Past(session, review)
    for spell in review.spells():
        since, raised_at, or_earlier = spell.since, spell.raised_at, False
        if (row := int(review.divergence.stamps.searchsorted(spell.since))) < GRACE_ROWS:
            row = follow_back(row, partial(past.first_flagged, spell.latest.sensor))
            if row < 0:
                stamps = past.stamps_between(row, row + WINDOW_ROWS)
                since, raised_at = stamps[0], stamps[-1] + STEP
            or_earlier = len(past.stamps) + row < GRACE_ROWS and since < past.start + timedelta(days=4)
        flags.append(
            FlagOut(
                **dict(describe_suspect(review.catalogue, spell.latest)),
                since=since,
                or_earlier=or_earlier,
                raised_at=raised_at,
                hints_from=spell.latest_from,
                until=spell.until,
                ongoing=spell.ongoing,
            )
        )
    return sorted(flags, key=lambda flag: (flag.ongoing, flag.until, len(flag.hints)), reverse=True)


class _Past:
    """The windows that begin before a review, read and judged only when asked for. Rows count back from 0."""

    def __init__(self, session: Session, review: Review) -> None:
        self.session, self.review = session, review
        self.start = max(review.start - LOOK_BACK, review.end - longest_span(review.catalogue))
        self._flagged: dict[int, set[str]] = {}

    @cached_property
    def _reader(self) -> "_Reader":
        return _Reader(self.session, self.review.catalogue, self.start, self.review.end)

    @cached_property
    def _assessed(self) -> pd.DatetimeIndex:
        return _assessed_stamps(self.session, self.review.catalogue.turbine, self.start, self.review.end)

    @cached_property
    def stamps(self) -> pd.DatetimeIndex:
        judged = self._assessed[has_history(self._assessed)]
        return judged[judged < self.review.divergence.stamps[0]]

    def stamps_between(self, first: int, stop: int) -> pd.DatetimeIndex:
        return self.stamps[first:].append(self.review.divergence.stamps[:WINDOW_ROWS])[: stop - first]

    def first_flagged(self, sensor: str, rows: range) -> int | None:
        possible = [row for row in rows if row >= -len(self.stamps)]
        if unjudged := [row for row in possible if row not in self._flagged]:
            stamps, catalogue = (
                self.stamps_between(unjudged[0], unjudged[-1] + WINDOW_ROWS),
                self.review.catalogue,
            )
            with_lags = self._assessed[
                self._assessed.slice_indexer(stamps[0] - LONGEST_LAG * STEP, stamps[-1])
            ]
            stretch = self._reader.divergence(with_lags)
            for row in unjudged:
                window = stretch.columns(slice(row - unjudged[0], row - unjudged[0] + WINDOW_ROWS))
                verdict = judge_window(window, sensitivity=catalogue.sensitivity)
                self._flagged[row] = {suspect.sensor for suspect in verdict.flagged}
        return next((row for row in possible if sensor in self._flagged[row]), None)


def _assessed_stamps(session: Session, turbine: Turbine, start: datetime, end: datetime) -> pd.DatetimeIndex:
    """With the rows before `start` that serve as lags."""
    assessment = read_scores(session, turbine, start - LONGEST_LAG * STEP, end).assessment
    return assessment.index[assessment == Assessment.ASSESSED]


class _Reader:
    """Measures the divergence in stretches between `start` and `end`."""

    def __init__(self, session: Session, catalogue: Catalogue, start: datetime, end: datetime) -> None:
        self._session, self._turbine, self._models = session, catalogue.turbine, catalogue.in_use
        parts = (part for name in self._models.sensors for part in self._models.sums.get(name, (name,)))
        self._names = pd.Index([name for name in parts if name in catalogue.sensors])
        self._slots = [catalogue.sensors[name].slot for name in self._names.tolist()]
        self._end = end
        self._defects = sensor_defects(session, self._turbine.id, start - LONGEST_LAG * STEP, end)

    def divergence(self, assessed: pd.DatetimeIndex) -> Divergence:
        steps = steps_of(assessed)
        first, stop = (int(steps[0]), int(steps[-1]) + 1) if len(steps) else (0, 0)
        values = read_values(self._session, self._turbine.id, self._slots, first, stop)
        signals = pd.DataFrame(values.T.take(steps - first, axis=1).T, assessed, self._names, copy=False)
        marks: dict[str, np.ndarray] = {}
        for sensor, starts_at, ends_at in self._defects:
            during = (assessed >= starts_at) & (assessed < (ends_at or self._end))
            marks[sensor] = marks.get(sensor, False) | during
        return measure_divergence(
            self._models, signals, set_aside=pd.DataFrame(marks, assessed) if marks else None
        )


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
