"""Adds to the trained farm one of everything that a form can act on."""

import sqlite3
from contextlib import closing
from dataclasses import replace
from datetime import timedelta

import numpy as np
from sqlalchemy import update

from app.accounts import tokens, users
from app.accounts.keys import hash_key
from app.accounts.tables import SetupKey
from app.alerts import handling
from app.alerts.notifications import outbox, targets
from app.alerts.notifications.tables import TargetKind
from app.alerts.rules.definitions import RuleSettings, add_rule
from app.alerts.tables import AcceptedDeviation
from app.analysis.causal.graph import CausalSettings
from app.analysis.diagnosis.report import DiagnosisSettings
from app.demo.simulation import simulate_turbine
from app.fleet.farms import get_farm, list_turbines, turbine_sensors
from app.fleet.tables import Farm
from app.imports.importing import file_source, run_import
from app.imports.sql import sources
from app.ingest.results import ReadOptions
from app.insights.store import Scope
from app.jobs.insight_requests import request_causal_graphs, request_diagnosis, request_sequences
from app.jobs.requests import cancel_job, request_training
from app.ledger import decisions
from app.monitoring.scoring.score import score_turbine
from app.monitoring.sensor_models.virtual_sensors import add_virtual_sensor
from app.monitoring.training.train import train_turbine
from app.monitoring.upkeep.computed_signals import add_computed_signal
from app.times import wall_clock
from app.vocabulary import ClosingReason, LossCategory, UserRole
from tests.alerts.samples import add_alert
from tests.fleet.samples import signals
from tests.insights.conftest import run_waiting_jobs, write_small_farm
from tests.web.dashboard.marked_up_farm import BEARING, FARM, HEATING, SPEC
from tests.web.visitors import PASSWORD

SETUP_KEY = "key-of-the-first-start"


def furnish(database, settings, folder):
    """Returns the address of a SQL source."""
    _add_a_farm_with_a_log(database, settings, folder)
    _add_a_farm_with_broken_sensors(database, folder)
    _give_the_second_turbine_a_longer_life(database, folder)
    with database.writing() as session:
        session.execute(update(Farm).values(simulated=True))
        farm = get_farm(session, FARM)
        first, second, _ = list_turbines(session, farm)
        names = [sensor.name for sensor in turbine_sensors(session, first) if "temperature" in sensor.name]
        add_virtual_sensor(session, farm, name="sum", parts=names[-2:])
        add_computed_signal(session, farm, name="twice", formula="2 * wind_speed")
        add_rule(session, farm, "Storm", RuleSettings("wind_speed > 30"))
        closed = add_alert(session, farm=FARM, turbine=second.name)
        handling.close(session, closed, author="kim", reason=ClosingReason.FALSE_ALARM)
        repaired = add_alert(session, farm=FARM, turbine=second.name)
        handling.close(session, repaired, author="kim", reason=ClosingReason.REPAIRED)
        began = SPEC.start + timedelta(days=3)
        accepted = {"sensor": names[0], "deviation": 1.0, "began_at": began, "accepted_at": began}
        session.add(AcceptedDeviation(turbine_id=second.id, alert_id=closed.id, **accepted))
        whole = {"start": SPEC.start, "end": SPEC.end, "category": LossCategory.GRID}
        for turbine in (first, second):
            decisions.move_stop(session, turbine, **whole, reason="Cable work", author="kim")
        cancel_job(session, request_training(session, first), by="kim")
        request_training(session, second)
        users.create_user(session, name="ada", role=UserRole.VIEWER, password=PASSWORD)
        tokens.create_token(session, name="cmms", role=UserRole.VIEWER)
        target = targets.create_target(session, name="hook", kind=TargetKind.WEBHOOK, url="http://127.0.0.1/")
        outbox.send_test(session, target).attempts = 1  # no worker runs, so nothing is sent
    return _add_a_source(database, folder)


def allow_setup(database):
    with database.writing() as session:
        session.add(SetupKey(key_hash=hash_key(SETUP_KEY), expires_at=wall_clock() + timedelta(days=1)))


def _give_the_second_turbine_a_longer_life(database, folder):
    """Long enough to learn a new normal from, and with a second version of its model."""
    later = simulate_turbine(replace(SPEC, days=SPEC.days + 32), 1).signals[SPEC.end :]
    later.rename(columns={HEATING.sensor: BEARING}).to_csv(path := folder / "later.csv")
    run_import(database, [file_source(path, ReadOptions(turbine="WT02"))], farm=FARM)
    train_turbine(database, 2, end=SPEC.train_until - timedelta(days=2))
    score_turbine(database, 2)


def _add_a_farm_with_a_log(database, settings, folder):
    run_import(
        database, [file_source(path, ReadOptions()) for path in write_small_farm(folder)], farm="North"
    )
    with database.writing() as session:
        scope = Scope(farm := get_farm(session, "North"))
        request_sequences(session, scope)
        request_diagnosis(session, scope, settings=DiagnosisSettings())
        request_causal_graphs(
            session, list_turbines(session, farm)[0], settings=CausalSettings(training_steps=20)
        )
    run_waiting_jobs(database, settings)


def _add_a_farm_with_broken_sensors(database, folder):
    """Halfway, its power comes in watts and a thermometer gets another name."""
    wind = np.round(8 + 3 * np.sin(np.arange(600) / 9), 1)
    power, oil = np.round(wind**3 * 1.4, 1), np.round(40 + wind, 1)
    early, late = slice(0, 300), slice(300, 600)
    for text in (
        signals(wind_speed=wind[early], power=power[early], oil_temp=oil[early]),
        signals(first=300, wind_speed=wind[late], power=power[late] * 1000, oil_temperature=oil[late]),
    ):
        (path := folder / "south.csv").write_text(text)
        run_import(database, [file_source(path, ReadOptions())], farm="South")


def _add_a_source(database, folder):
    with closing(sqlite3.connect(path := folder / "scada.sqlite3")) as scada, scada:
        scada.execute("CREATE TABLE signals (stamp TEXT, turbine TEXT, power REAL)")
        rows = [(f"2025-06-01 00:{minute}0:00", "WT03", 500 + minute) for minute in range(6)]
        scada.executemany("INSERT INTO signals VALUES (?, ?, ?)", rows)
    source = sources.SourceSettings("scada", f"sqlite:///{path}", "signals", "stamp")
    preview = sources.try_source(database, FARM, source)
    with database.writing() as session:
        sources.save_source(session, get_farm(session, FARM), source, preview, active=False)
    return source.url
