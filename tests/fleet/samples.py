"""Small files, and a view of what a database holds."""

import io
from contextlib import contextmanager
from itertools import count

import pandas as pd
from sqlalchemy import select

from app.fleet import tables
from app.fleet.farms import get_farm, get_turbine
from app.fleet.status_log.modes import read_modes
from app.fleet.store.exporting import export_turbine
from app.grid import step_at
from app.imports.importing import file_source, rows_source, run_import
from app.imports.reverting import revert_import
from app.imports.uploads import import_upload, receive_upload
from app.ingest.results import ReadOptions
from app.settings import Settings
from app.vocabulary import MODE_NUMBERS

DAY = pd.Timestamp("2024-03-01", tz="UTC")
LETTERS = {0: "."} | dict(zip(MODE_NUMBERS.values(), "PRCMFG", strict=True))


def at(minutes):
    return (DAY + pd.Timedelta(minutes=minutes)).strftime("%Y-%m-%dT%H:%M:%SZ")


def signals(turbine="A", first=0, **columns):
    """CSV text whose rows begin at step `first` of the day."""
    frame = pd.DataFrame(columns)
    frame.insert(0, "timestamp", [at(10 * (first + row)) for row in range(len(frame))])
    frame.insert(0, "turbine", turbine)
    return frame.to_csv(index=False)


def log(*events, turbine="A"):
    """Each event is its start and end in minutes, its code and its category."""
    lines = [
        f"{turbine},{at(start)},{'' if end is None else at(end)},{code},,{category}\n"
        for start, end, code, category in events
    ]
    return "turbine,start,end,code,message,category\n" + "".join(lines)


def states(*rows, turbine="A"):
    """A log without ends. Each row is a minute, a code and a text."""
    lines = [f"{turbine},{at(minute)},{code},{text}\n" for minute, code, text in rows]
    return "Turbine,Time,Full Status,Status Text\n" + "".join(lines)


class Site:
    def __init__(self, database, folder, farm="north"):
        self.database, self.folder, self.farm = database, folder, farm
        self._numbers = count()

    def other(self, farm):
        return Site(self.database, self.folder, farm)

    def write(self, text):
        path = self.folder / f"{self.farm}-{next(self._numbers)}.csv"
        path.write_text(text, encoding="utf-8")
        return path

    def load(self, *files, dry_run=False, **options):
        paths = [self.write(file) if isinstance(file, str) else file for file in files]
        sources = [file_source(path, ReadOptions(**options)) for path in paths]
        return run_import(self.database, sources, farm=self.farm, dry_run=dry_run)

    def upload(self, *texts, dry_run=False, sensors=None, modes=None, **options):
        """As the browser stores files, with the corrections of the preview."""
        settings = Settings(home=self.folder, database_url=None)
        upload = receive_upload(settings, self.farm, [("a.csv", io.BytesIO(text.encode())) for text in texts])
        upload.options, upload.sensors, upload.modes = ReadOptions(**options), sensors or {}, modes or {}
        return import_upload(self.database, settings, upload, dry_run=dry_run)

    def push(self, *rows):
        return run_import(self.database, [rows_source(rows, ReadOptions())], farm=self.farm)

    @contextmanager
    def open(self):
        with self.database.writing() as session:
            yield session, get_farm(session, self.farm)

    def turbine(self, name="A"):
        with self.open() as (session, farm):
            return get_turbine(session, farm, name)

    def mark_scored(self):
        with self.open() as (session, farm):
            get_turbine(session, farm, "A").changed_from = None

    def export(self, turbine="A"):
        with self.open() as (session, farm):
            return b"".join(export_turbine(session, get_turbine(session, farm, turbine))).decode()

    def frame(self, turbine="A"):
        return pd.read_csv(io.StringIO(self.export(turbine)), index_col=0, dtype=object).map(float)

    def values(self, turbine="A"):
        return {name: column.dropna().tolist() for name, column in self.frame(turbine).items()}

    def modes(self, stop, first=0):
        """A letter for each step: Producing, Ready, Curtailed, Maintenance, Fault, Grid outage."""
        with self.open() as (session, farm):
            origin = step_at(DAY)
            numbers = read_modes(session, get_turbine(session, farm, "A"), origin + first, origin + stop)
        return "".join(LETTERS[number] for number in numbers)

    def revert(self):
        with self.open() as (session, farm):
            return revert_import(session, farm)

    def rows(self, table):
        with self.database.reading() as session:
            return list(session.scalars(select(table)))

    def contents(self, *, ignoring=()):
        names = (
            "Farm",
            "Turbine",
            "Sensor",
            "SignalTile",
            "StatusEvent",
            "StatusCode",
            "LogbookEntry",
            "Import",
        )
        with self.database.reading() as session:
            return {
                name: sorted(
                    (
                        tuple(row)
                        for row in session.execute(select(*(c for c in columns if c.name not in ignoring)))
                    ),
                    key=repr,
                )
                for name in names
                if (columns := getattr(tables, name).__table__.columns)
            }
