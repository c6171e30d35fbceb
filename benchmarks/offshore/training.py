"""Training the whole farm with one command, while the server scores what is trained and answers pages."""

import time
from collections.abc import Callable, Iterator
from datetime import datetime

from sqlalchemy import func, select

from app.database.connection import Database
from app.monitoring.sensor_models.tables import SensorModelSet
from app.monitoring.tables import ModelVersion
from app.settings import Settings
from benchmarks.offshore import pages
from benchmarks.offshore.files import FARM, ISO_UTC, VETERAN, FarmFiles
from benchmarks.offshore.processes import run_command
from benchmarks.offshore.report import Row
from benchmarks.offshore.service import Service

MAX_MINUTES = 30
MAX_MEGABYTES = 2000
PAGES_FROM_SHARE = 0.75  # of the turbines trained, so that the pages have most of the farm to show


def prepare(settings: Settings, files: FarmFiles) -> None:
    """Sets the reference periods, and gives the veteran its scored year."""

    def period(start: datetime, end: datetime) -> str:
        return f"{start:{ISO_UTC}}/{end:{ISO_UTC}}"

    veteran = ("--farm", FARM, "--turbine", VETERAN)
    run_command(settings, "model", "periods", "--farm", FARM, period(*files.reference))
    run_command(settings, "model", "periods", *veteran, period(files.spec.start, files.spec.train_until))
    run_command(settings, "train", *veteran)
    run_command(settings, "score", *veteran)


def measure_training(settings: Settings, service: Service, files: FarmFiles) -> Iterator[Row]:
    page_rows: list[Row] = []

    def ask_for_pages(is_running: Callable[[], bool]) -> None:
        def is_training() -> bool:
            return is_running() and _trained(service.database) < files.turbines

        enough = min(PAGES_FROM_SHARE * files.turbines, files.turbines - 3)
        while is_running() and _trained(service.database) < enough:
            time.sleep(1)
        page_rows.extend(pages.measure_during_training(service, files, is_training))

    cost = run_command(settings, "train", "--farm", FARM, meanwhile=ask_for_pages)
    trained, minutes = _trained(service.database), cost.seconds / 60
    yield Row(
        f"Train {files.turbines} turbines on {files.days} days, both methods",
        f"{minutes:.1f} minutes" + (f", but only {trained} have both" if trained < files.turbines else ""),
        f"{MAX_MINUTES} minutes",
        minutes <= MAX_MINUTES and trained == files.turbines,
    )
    peaks = ", ".join(f"{peak:,.0f}" for peak in cost.megabytes)
    yield Row(
        "Peak memory of each of its processes", f"{peaks} MB", "2 GB", cost.megabytes[0] < MAX_MEGABYTES
    )
    yield from page_rows


def _trained(database: Database) -> int:
    """How many turbines have an autoencoder and sensor models."""
    both = select(func.count()).select_from(SensorModelSet).join(ModelVersion)
    with database.reading() as session:
        return session.execute(both.where(ModelVersion.active, SensorModelSet.refusal == "")).scalar_one()
