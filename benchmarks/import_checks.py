"""The checks of an import on real data: columns under meaningless names, and EDP's log on other clocks.

python -m benchmarks.import_checks
"""

from contextlib import closing
from pathlib import Path

import pandas as pd

from app.database.connection import Database, open_database
from app.fleet.farms import get_farm, list_turbines
from app.fleet.status_log.production import sensor_for
from app.fleet.store.signals import read_signals
from app.imports.importing import file_source, run_import
from app.imports.report import ImportReport
from app.imports.reverting import revert_import
from app.ingest.messages import AdvisedError
from app.ingest.results import ReadOptions
from app.ingest.statements import Meaning
from app.vocabulary import SensorRole
from benchmarks.installation import scratch_settings
from benchmarks.trained_farm import DATA

_SETS = {"edp": ("edp/signals-*.csv.gz", ";"), "la-haute-borne": ("la-haute-borne/*.csv.gz", ",")}
_ROLES = (SensorRole.POWER, SensorRole.WIND_SPEED)
_ZONES = {"as it is": "UTC", "an hour ahead": "Etc/GMT-1", "on Lisbon's time": "Europe/Lisbon"}


def _load(database: Database, farm: str, files: list[Path], **columns: Meaning) -> ImportReport:
    return run_import(
        database, [file_source(file, ReadOptions(columns=columns)) for file in files], farm=farm
    )


def _power_and_wind(database: Database, farm: str) -> pd.DataFrame:
    with database.reading() as session:
        return pd.concat(
            {
                turbine.name: read_signals(
                    session,
                    turbine,
                    sensors=[*filter(None, (sensor_for(session, turbine, each) for each in _ROLES))],
                ).set_axis(list(_ROLES), axis=1)
                for turbine in list_turbines(session, get_farm(session, farm))
            }
        )


def _renamed(database: Database, farm: str, folder: Path) -> None:
    pattern, separator = _SETS[farm]
    named, copies = _load(database, farm, files := sorted(DATA.glob(pattern))), []
    for number, file in enumerate(files):
        table = pd.read_csv(file, sep=separator, dtype=str)
        codes = {name: f"x{place:02}" for place, name in enumerate(table)}
        copies.append(folder / f"{farm}-part{number}.csv")
        table.rename(columns=codes).to_csv(copies[-1], index=False)
    try:
        _load(database, f"{farm}-coded", copies)
        print(f"{farm}: no question.")
    except AdvisedError as question:
        print(f"{farm}: {question}")
        _load(
            database,
            f"{farm}-coded",
            copies,
            **{codes[named.roles[each] or ""]: Meaning(each) for each in _ROLES},
        )
    is_same = _power_and_wind(database, farm).equals(_power_and_wind(database, f"{farm}-coded"))
    print(f"{farm}: the same turbines, times, power and wind: {is_same}")


def _other_clocks(database: Database, folder: Path) -> None:
    log = pd.read_csv(next(DATA.glob("edp/status-log-*.csv.gz")), sep=";", dtype=str)
    for name, zone in _ZONES.items():
        times = {
            column: pd.to_datetime(log[column], utc=True).dt.tz_convert(zone).dt.tz_localize(None)
            for column in ("TimeDetected", "TimeReset")
        }
        log.assign(**times).to_csv(folder / "log.csv", index=False)
        print(f"EDP's log {name}: {_load(database, 'edp', [folder / 'log.csv']).checked[-1]}")
        with database.writing() as session:
            revert_import(session, get_farm(session, "edp"))


def main() -> None:
    with scratch_settings() as settings, closing(open_database(settings)) as database:
        for farm in _SETS:
            _renamed(database, farm, settings.home)
        _other_clocks(database, settings.home)


if __name__ == "__main__":
    main()
