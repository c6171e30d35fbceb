"""Reference periods, model versions, and what scoring leaves behind."""

from datetime import date, datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import ColumnElement, ForeignKey, UniqueConstraint, func
from sqlalchemy.ext.hybrid import hybrid_property
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base
from app.times import wall_clock


def _turbine_key(*, primary_key: bool = False) -> Mapped[int]:
    turbine = ForeignKey("turbines.id", ondelete="CASCADE")
    return mapped_column(turbine, primary_key=primary_key, index=not primary_key)


class ReferencePeriod(Base):
    """A time that a user has declared normal. Training without a range of its own uses these."""

    __tablename__ = "reference_periods"

    id: Mapped[int] = mapped_column(primary_key=True)
    turbine_id: Mapped[int] = _turbine_key()
    starts_at: Mapped[datetime]
    ends_at: Mapped[datetime]


class ExcludedSensor(Base):
    """A sensor that one turbine's models leave out. `Sensor.excluded` does so for the whole farm."""

    __tablename__ = "excluded_sensors"

    turbine_id: Mapped[int] = _turbine_key(primary_key=True)
    sensor_id: Mapped[int] = mapped_column(ForeignKey("sensors.id", ondelete="CASCADE"), primary_key=True)


class Origin(StrEnum):
    ASKED = "asked"  # for by a person
    PLAIN = "plain"  # physical checks
    BORROWED = "borrowed"  # a peer's models, as they are
    ADAPTED = "adapted"  # from its own rows and a peer's
    OWN = "own"  # from its own rows alone


COVERS = (Origin.PLAIN, Origin.BORROWED)


class ModelVersion(Base):
    __tablename__ = "model_versions"
    __table_args__ = (UniqueConstraint("turbine_id", "number"), {"sqlite_autoincrement": True})

    id: Mapped[int] = mapped_column(primary_key=True)
    turbine_id: Mapped[int] = _turbine_key()
    number: Mapped[int]  # counts from 1 for each turbine
    active: Mapped[bool] = mapped_column(default=False)
    created_at: Mapped[datetime] = mapped_column(default=wall_clock)
    trained_from: Mapped[datetime]
    trained_until: Mapped[datetime]
    # Where Rotorwatch chose the periods: the history that it chose from, and the `Departure`s that it left out
    reviews_from: Mapped[datetime | None]
    reviews_until: Mapped[datetime | None]
    departures: Mapped[list[dict[str, Any]]] = mapped_column(default=list)
    periods: Mapped[list[dict[str, Any]]]  # {"start", "end"}
    sensors: Mapped[list[str]]  # the autoencoder's inputs
    columns: Mapped[list[str]]  # those, then any others that say how the turbine runs
    dropped: Mapped[dict[str, Any]]  # the reason, by sensor
    traits: Mapped[dict[str, Any]] = mapped_column(
        default=dict
    )  # by sensor: unit, role and component at training
    farm_slots: Mapped[int] = mapped_column(default=0)  # the farm's sensors from this slot on came later
    settings: Mapped[dict[str, Any]]  # seed, layer sizes, learning rate
    validation: Mapped[dict[str, Any]]  # the fields of `app.analysis.normal_behaviour.training.Validation`
    digest: Mapped[str]  # of `arrays`
    arrays: Mapped[bytes] = mapped_column(deferred=True)  # safetensors
    origin: Mapped[Origin] = mapped_column(default=Origin.ASKED)
    reason: Mapped[str] = mapped_column(default="")  # for which Rotorwatch made it unasked
    sources: Mapped[dict[str, Any]] = mapped_column(default=dict, deferred=True)  # see `training.sources`
    renews_at: Mapped[datetime | None]  # scoring waits there until it is decided whether another takes over
    undone: Mapped[bool] = mapped_column(default=False)  # the turbine has gone back to an earlier version
    held_back: Mapped[str] = mapped_column(default="")  # why none did at the last such time
    retired_at: Mapped[datetime | None]  # when another version last took its place

    @property
    def has_autoencoder(self) -> bool:
        return self.origin not in COVERS

    @hybrid_property
    def scores_from(self) -> datetime:
        return self.reviews_from or self.trained_until

    @scores_from.inplace.expression
    @classmethod
    def _scores_from(cls) -> ColumnElement[datetime]:
        return func.coalesce(cls.reviews_from, cls.trained_until)

    @property
    def hindsight_until(self) -> datetime:
        """What it finds before this time, it finds with later data in hand."""
        return self.reviews_until or self.trained_until


class StoredBaseline(Base):
    """A `Baseline` that a version's scored rows have given."""

    __tablename__ = "baselines"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    model_id: Mapped[int] = mapped_column(ForeignKey("model_versions.id", ondelete="CASCADE"), index=True)
    component: Mapped[str]
    began_at: Mapped[datetime]
    cause: Mapped[str]
    outcome: Mapped[str]
    shifts: Mapped[list[dict[str, Any]]]
    undone: Mapped[bool] = mapped_column(default=False)  # by a person


class Checkpoint(Base):
    """The detectors' state before the row at `at`, so that scoring can resume there."""

    __tablename__ = "checkpoints"

    turbine_id: Mapped[int] = _turbine_key(primary_key=True)
    at: Mapped[datetime] = mapped_column(primary_key=True)
    lasting: Mapped[bool]  # the others are dropped within two days
    state: Mapped[bytes]  # zstd around safetensors


class TurbineDay(Base):
    """One scored UTC day: counts for fleet views, and packed detail for the turbine's own charts."""

    __tablename__ = "turbine_days"

    turbine_id: Mapped[int] = _turbine_key(primary_key=True)
    day: Mapped[date] = mapped_column(primary_key=True)
    model_id: Mapped[int] = mapped_column(ForeignKey("model_versions.id", ondelete="CASCADE"), index=True)
    rows_present: Mapped[int]
    rows_assessed: Mapped[int]
    rows_anomalous: Mapped[int]  # assessed, with a score over the threshold
    threshold: Mapped[float]
    median_score: Mapped[float | None]
    peak_score: Mapped[float | None]
    mode_rows: Mapped[dict[str, Any]]  # rows by `OperatingMode`
    rows: Mapped[bytes] = mapped_column(deferred=True)  # formats in `app.monitoring.scoring.days`
    heat: Mapped[bytes] = mapped_column(deferred=True)


class DetectorModel(Base):
    """The `FittedModels` of a version's reference period."""

    __tablename__ = "detector_models"

    model_id: Mapped[int] = mapped_column(
        ForeignKey("model_versions.id", ondelete="CASCADE"), primary_key=True
    )
    roll_call: Mapped[str]  # the fingerprint of what they were fitted with
    refusals: Mapped[dict[str, Any]]  # why one cannot work, by source
    digest: Mapped[str]  # of `arrays`
    arrays: Mapped[bytes] = mapped_column(deferred=True)  # safetensors


class StoredFinding(Base):
    __tablename__ = "findings"

    turbine_id: Mapped[int] = _turbine_key(primary_key=True)
    key: Mapped[str] = mapped_column(primary_key=True)
    settled_at: Mapped[datetime | None]  # scoring that resumes here or later does not tell of it again
    data: Mapped[str]  # JSON


class BlockSummary(Base):
    """`app.monitoring.scoring.summaries` has the format."""

    __tablename__ = "block_summaries"

    turbine_id: Mapped[int] = _turbine_key(primary_key=True)
    chunk: Mapped[int] = mapped_column(primary_key=True, autoincrement=False)
    names: Mapped[list[str]]
    data: Mapped[bytes]
