"""Wrote the files beside it, from a SIMULATED farm. Only release e8f26fc may run it.

In a checkout of that release: `PYTHONPATH=. python <this file>`.

simulated.sqlite3.gz     Its backup of three turbines, trained, scored and accounted up to `CUT`
before.json              What its commands printed of that database
simulated-further.csv.gz The rows from `CUT` on
after.json               What its commands printed once it had imported and scored those rows
"""

import gzip
import json
import os
import subprocess
import sys
from contextlib import closing
from datetime import timedelta
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np
import pandas as pd
from app.production.decisions import move_stop
from sqlalchemy import select

import app
from app.alerts import handling
from app.alerts.tables import Alert
from app.database.connection import open_database
from app.database.migration import stored_revision
from app.demo.files import write_farm
from app.demo.spec import FarmSpec, Fault, FaultKind
from app.fleet.tables import Farm, Turbine
from app.vocabulary import ClosingReason, LossCategory

HERE = Path(__file__).parent
FARM = ("--farm", "Simulated farm")
TRAINED_UNTIL = FarmSpec().start + timedelta(days=28)
BEARING, TRANSFORMER = "generator_rear_bearing_temperature", "transformer_temperature"
POWER, PITCH, NACELLE = "active_power", "pitch_angle", "nacelle_temperature"
# Fewer than the simulator has, to keep the database small.
SENSORS = [
    *(POWER, "wind_speed", "wind_direction", "yaw_error", PITCH, "generator_speed", "ambient_temperature"),
    *(BEARING, TRANSFORMER, NACELLE, "generator_front_bearing_temperature", "gearbox_oil_temperature"),
    *("generator_winding_1_temperature", "converter_temperature"),
]


def day(number):
    return TRAINED_UNTIL + timedelta(days=number)


CUT = day(20) + timedelta(hours=13, minutes=40)  # within a day and within a three-hour block
SPEC = FarmSpec(
    turbines=3,
    days=54,
    training_days=28,
    trips_per_year=40,
    faults=(
        Fault(FaultKind.BEARING_HEATING, "WT01", BEARING, day(6), 14, 8),
        Fault(FaultKind.YAW_MISALIGNMENT, "WT02", "yaw_error", day(8), 15, 0),
        Fault(FaultKind.STANDSTILL, "WT02", POWER, day(19.5), 1, 0),
        Fault(FaultKind.DIRTY_BLADES, "WT03", POWER, day(1), 0.2, 1),
    ),
)


def add_faults(name, signals):
    """Those that the simulator lacks. Most span `CUT`, so that only a checkpoint knows how they began."""

    def during(first, last):
        return (signals.index >= day(first)) & (signals.index < day(last))

    if name == "WT01":
        signals.loc[during(18, 23), NACELLE] = 31.5
        for first in (2, 20.5):
            signals.loc[during(first, first + 0.125), TRANSFORMER] += np.linspace(4, 70, 18)
    if name == "WT02":
        signals.loc[during(12, 26), "gearbox_oil_temperature"] += 9
        return signals[~during(3, 4)]
    if name == "WT03":
        held = during(16, 23) & (signals[POWER] > 600)
        signals.loc[held, POWER] = 600.0
        signals.loc[held, PITCH] += 8
        signals.loc[during(20.3, 26), "generator_front_bearing_temperature"] += 9
        return signals[~during(24, 24.5)]
    return signals


def write_files(folder):
    """Returns the files up to `CUT`, and the further rows."""
    paths, further = write_farm(SPEC, folder), []
    for path in paths:
        table = pd.read_csv(path)
        if "signals" in path.name:
            table.index = pd.to_datetime(table["timestamp"])
            table = add_faults(table["turbine"].iloc[0], table[["turbine", "timestamp", *SENSORS]].copy())
            table = table.round(2)
            further.append(table[table.index >= CUT])
            table = table[table.index < CUT]
        elif "sensors" in path.name:
            table = table[table["sensor_name"].isin(SENSORS)]
        elif "layout" not in path.name:
            table = table[pd.to_datetime(table["start" if "start" in table else "timestamp"]) < CUT]
        table.to_csv(path, index=False)
    return paths, pd.concat(further)


def command(*arguments):
    called = [sys.executable, "-m", "app", *map(str, arguments)]
    return subprocess.run(called, check=True, stdout=subprocess.PIPE, encoding="utf-8").stdout


def act_as_people(session):
    def first(kind, turbine):
        found = select(Alert).join(Turbine).where(Alert.kind == kind, Turbine.name == turbine)
        return session.scalars(found.order_by(Alert.starts_at)).first()

    hot = first("behaviour", "WT01")
    handling.acknowledge(session, hot, author="ana", note="Größer als gedacht")
    handling.assign(session, hot, author="ana", assignee="Jürgen")
    handling.set_limit(session, hot, author="ana", limit=95)
    handling.comment(session, first("misalignment", "WT02"), author="ben", text="Vane ordered")
    for alert, reason, note in [
        (first("data_gap", "WT02"), ClosingReason.FALSE_ALARM, "Router swapped"),
        (first("overheating", "WT01"), ClosingReason.CONFIRMED_FAULT, "Fan had tripped"),
        (first("behaviour", "WT02"), ClosingReason.NEW_NORMAL, "Thermostat set higher"),
    ]:
        handling.close(session, alert, author="ben", reason=reason, note=note)
    stopped = session.scalars(select(Turbine).filter_by(name="WT02")).one()
    span = {"start": day(19.5), "end": day(20)}
    move_stop(session, stopped, **span, category=LossCategory.GRID, reason="Cable fault", author="ana")


def printed():
    period = ("--start", SPEC.start.isoformat(), "--end", SPEC.end.isoformat())
    alerts = json.loads(command("alerts", *FARM, "--json"))
    report = json.loads(command("report", *FARM, *period, "--json"))
    return {"alerts": alerts, "production": report["turbines"]}


def write_json(name, document):
    (HERE / name).write_text(json.dumps(document, indent=1, ensure_ascii=False) + "\n", encoding="utf-8")


def write_packed(name, data):
    (HERE / name).write_bytes(gzip.compress(data, mtime=0))


def main(folder):
    os.environ |= {"ROTORWATCH_HOME": str(folder / "home"), "ROTORWATCH_DATABASE_URL": ""}
    paths, further = write_files(folder / "files")
    with closing(open_database()) as database:
        with database.engine.connect() as connection:
            if Path(app.__file__).parents[1] != Path.cwd() or stored_revision(connection) != "0015":
                sys.exit("Run this in a checkout of e8f26fc, with PYTHONPATH set to it.")
        with database.writing() as session:
            session.add(Farm(name=FARM[1], simulated=True, price_per_mwh=80, currency="EUR"))
        command("run", *paths, *FARM, "--train-until", TRAINED_UNTIL.isoformat())
        print(command("alerts", *FARM))
        with database.writing() as session:
            act_as_people(session)
    command("score", *FARM)
    command("sequences", *FARM)
    command("diagnose", *FARM, "--model", "svm")
    command("causal", *FARM, "--turbine", "WT01", "--no-fault-groups", "--training-steps", 200)
    write_json("before.json", printed())
    command("backup", folder / "backup")
    write_packed("simulated.sqlite3.gz", (folder / "backup").read_bytes())

    write_packed("simulated-further.csv.gz", further.to_csv(index=False).encode())
    command("import", HERE / "simulated-further.csv.gz", *FARM)
    command("score", *FARM)
    write_json("after.json", printed())


if __name__ == "__main__":
    with TemporaryDirectory() as scratch:
        main(Path(scratch))
