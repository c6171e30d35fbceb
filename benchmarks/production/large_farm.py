"""A simulated year of a large farm, with only what the account reads."""

import time
from datetime import UTC, datetime

import numpy as np
import pandas as pd
from fastapi.testclient import TestClient
from scipy.signal import lfilter

from app.database.connection import Database
from app.fleet.configuration import create_farm
from app.fleet.status_log.events import store_events
from app.fleet.status_log.status_codes import refresh_codes
from app.fleet.store.journal import Event
from app.fleet.store.signals import write_signals
from app.fleet.tables import EventTiming, Sensor, Turbine
from app.ledger.accounting import update_account
from app.ledger.decisions import set_price
from app.settings import Settings
from app.vocabulary import STEP, SensorRole
from app.web.application import create_app

START, END = datetime(2023, 1, 1, tzinfo=UTC), datetime(2024, 1, 1, tzinfo=UTC)
STOPS_A_YEAR = 300  # of each turbine
_SENSORS = (
    ("power", "kW", SensorRole.POWER),
    ("wind", "m/s", SensorRole.WIND_SPEED),
    ("heading", "°", SensorRole.DIRECTION),
)
_MESSAGES = ("Converter fault", "Pitch fault", "Maintenance", "Grid loss", "Icing", "Cable untwist")


def build_farm(database: Database, turbines: int) -> int:
    chance, stamps = np.random.default_rng(0), pd.date_range(START, END, freq=STEP, inclusive="left")
    east, north = lfilter([0.141], [1, -0.99], chance.normal(0, 6, (2, len(stamps))))
    with database.writing() as session:
        farm = create_farm(session, "Simulated")
        farm.simulated, farm.timezone = True, "Europe/Berlin"
        set_price(farm, 80, "EUR")
        for slot, (name, unit, role) in enumerate(_SENSORS):
            session.add(Sensor(farm_id=farm.id, slot=slot, name=name, unit=unit, role=role))
        for number in range(turbines):
            session.add(turbine := Turbine(farm_id=farm.id, name=f"T{number + 1:02}"))
            wind = np.abs(np.hypot(east, north) + chance.normal(0, 0.4, len(stamps)))
            power, events = 3600 * np.clip((wind**3 - 27) / (12**3 - 27), 0, 1), []
            for first in chance.integers(len(stamps) - 500, size=STOPS_A_YEAR):
                stop, code = (
                    first + min(int(chance.lognormal(1.3, 1.1)) + 1, 400),
                    chance.integers(len(_MESSAGES)),
                )
                power[first:stop] = -8
                begins, ends = START + int(first) * STEP, START + int(stop) * STEP
                events.append(Event(begins, str(code), ends, _MESSAGES[code], "", "", EventTiming.LOGGED))
            columns = {"power": power, "wind": wind, "heading": np.degrees(np.arctan2(east, north)) % 360}
            write_signals(session, turbine, pd.DataFrame(columns, stamps).round(1), range(len(_SENSORS)))
            store_events(session, turbine, events)
        refresh_codes(session, farm)
        return farm.id


def timings(database: Database, settings: Settings, farm_id: int) -> dict[str, float]:
    """Seconds. For pages, the 95th percentile of 20 requests."""
    began = time.perf_counter()
    update_account(database, farm_id)
    seconds = {"Accounting for the whole year": time.perf_counter() - began}
    with database.writing() as session:
        live_row = pd.DataFrame({"power": [1234.5]}, pd.DatetimeIndex([END]))
        write_signals(session, session.get_one(Turbine, 1), live_row, [0])
    began = time.perf_counter()
    update_account(database, farm_id)
    seconds["Accounting for a new row"] = time.perf_counter() - began
    client = TestClient(create_app(database, settings, open_access=True), base_url="http://localhost")
    year, home = "?start=2023-01-01&end=2024-01-01", f"/farms/{farm_id}"
    for name, address in {
        "A year's Production page": f"{home}/production{year}",
        "Its timeline, which follows": f"{home}/production/timeline{year}",
        "The same from mid-month to mid-month": f"{home}/production?start=2023-01-15&end=2023-12-15",
        "The farm's line of figures": "/api/v1/farms/Simulated/production",
    }.items():
        client.get(address).raise_for_status()
        each = [client.get(address).raise_for_status().elapsed.total_seconds() for _ in range(20)]
        seconds[name] = float(np.quantile(each, 0.95))
    return seconds
