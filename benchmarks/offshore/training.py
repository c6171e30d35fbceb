"""Training the whole farm with one command, while the server scores what is trained."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from datetime import datetime

from sqlalchemy import func, select

from app.database.connection import Database
from app.monitoring.sensor_models.tables import SensorModelSet
from app.monitoring.tables import ModelVersion
from app.settings import Settings
from benchmarks.installation import Process, wait_until
from benchmarks.offshore.files import FARM, ISO_UTC, VETERAN, FarmFiles
from benchmarks.offshore.processes import processor_seconds, run_command
from benchmarks.offshore.report import Row
from benchmarks.offshore.service import serving

MAX_MINUTES = 10
MAX_MEGABYTES = 2000
START_UP_SECONDS = 6  # of processor time, for the command and its children to load their libraries


def _prepare(settings: Settings, files: FarmFiles) -> None:
    """Sets the reference periods, and gives the veteran its scored year."""

    def period(start: datetime, end: datetime) -> str:
        return f"{start:{ISO_UTC}}/{end:{ISO_UTC}}"

    veteran = ("--farm", FARM, "--turbine", VETERAN)
    run_command(settings, "model", "periods", "--farm", FARM, period(*files.reference))
    run_command(settings, "model", "periods", *veteran, period(files.spec.start, files.spec.train_until))
    run_command(settings, "train", *veteran)
    run_command(settings, "score", *veteran)


def measure_training(settings: Settings, database: Database, files: FarmFiles) -> Iterator[Row]:
    _prepare(settings, files)
    with serving(settings, database) as service:
        cost = run_command(settings, "train", "--farm", FARM)
        service.wait_until_scored()
    trained, minutes = _trained(database), cost.seconds / 60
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


@contextmanager
def training_again(settings: Settings) -> Iterator[Callable[[], bool]]:
    """Keeps every core training until the caller is done. Gives a function that says whether it still does."""
    with Process(settings, "train", "--farm", FARM) as command:

        def is_training() -> bool:
            return command.process.poll() is None

        wait_until(lambda: not is_training() or processor_seconds(command.process.pid) > START_UP_SECONDS)
        yield is_training
        if command.process.poll():
            raise RuntimeError(f"`rotorwatch train` has failed:\n{command.output}")


def _trained(database: Database) -> int:
    """How many turbines have an autoencoder and sensor models."""
    both = select(func.count()).select_from(SensorModelSet).join(ModelVersion)
    with database.reading() as session:
        return session.execute(both.where(ModelVersion.active, SensorModelSet.refusal == "")).scalar_one()
