"""Work that has been asked for, and the workers that do it."""

from datetime import datetime
from enum import StrEnum
from typing import Any

from sqlalchemy import BigInteger, ForeignKey
from sqlalchemy.orm import Mapped, mapped_column

from app.database.base import Base
from app.times import wall_clock


class JobState(StrEnum):
    WAITING = "waiting"
    RUNNING = "running"
    DONE = "done"
    FAILED = "failed"
    CANCELLED = "cancelled"


UNFINISHED = (JobState.WAITING, JobState.RUNNING)


class Job(Base):
    __tablename__ = "jobs"
    __table_args__ = ({"sqlite_autoincrement": True},)

    id: Mapped[int] = mapped_column(primary_key=True)
    kind: Mapped[str]  # a key of `app.jobs.kinds.KINDS`
    farm_id: Mapped[int | None] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"))
    turbine_id: Mapped[int | None] = mapped_column(ForeignKey("turbines.id", ondelete="CASCADE"), index=True)
    arguments: Mapped[dict[str, Any]] = mapped_column(default=dict)
    request_key: Mapped[str | None] = mapped_column(unique=True)  # until it starts, to merge equal requests
    requested_by: Mapped[str] = mapped_column(default="")  # empty for what a worker found due
    farm_limit: Mapped[list[int] | None]  # of whoever asked for it, which holds for the job too
    state: Mapped[JobState] = mapped_column(default=JobState.WAITING, index=True)
    worker: Mapped[str | None]
    attempts: Mapped[int] = mapped_column(default=0)
    progress: Mapped[float | None]  # from 0 to 1
    message: Mapped[str] = mapped_column(default="")  # what it is doing, what it did, or why it failed
    result: Mapped[dict[str, Any]] = mapped_column(default=dict)
    requested_at: Mapped[datetime] = mapped_column(default=wall_clock)
    started_at: Mapped[datetime | None]
    finished_at: Mapped[datetime | None] = mapped_column(index=True)


class Worker(Base):
    __tablename__ = "workers"

    name: Mapped[str] = mapped_column(primary_key=True)  # also its executor id in DBOS
    started_at: Mapped[datetime] = mapped_column(default=wall_clock)
    seen_at: Mapped[datetime] = mapped_column(default=wall_clock)
    beats: Mapped[int] = mapped_column(BigInteger, default=0)


class Stall(Base):
    """Something that keeps the monitor from working, from when it was first seen until it is over."""

    __tablename__ = "stalls"

    key: Mapped[str] = mapped_column(primary_key=True)
    farm_id: Mapped[int | None] = mapped_column(ForeignKey("farms.id", ondelete="CASCADE"))
    text: Mapped[str]
    since: Mapped[datetime]
    seen_at: Mapped[datetime]
    announced: Mapped[bool] = mapped_column(default=False)
