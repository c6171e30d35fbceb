"""Kill the web process and the worker again and again during live pushes, and check that nothing is lost.

python -m benchmarks.fault_run [--postgresql URL] [--kills 50]
"""

import argparse
import random
import sys
import threading
import time
from collections import Counter, defaultdict
from contextlib import ExitStack, closing
from typing import Any

import httpx
import numpy as np
import pandas as pd
from sqlalchemy import select

from app.accounts.tokens import create_token
from app.alerts.notifications.tables import Delivery, DeliveryState, TargetKind
from app.alerts.notifications.targets import create_target
from app.alerts.tables import Alert
from app.backup import restore_backup, write_backup
from app.database.connection import Database, open_database
from app.fleet.store.signals import read_signals
from app.fleet.tables import Turbine
from app.jobs.requests import list_jobs
from app.jobs.tables import UNFINISHED
from app.monitoring.scoring import due_turbines, score_turbine
from app.monitoring.training import train_turbine
from app.settings import Settings
from app.vocabulary import AlertState, Severity, UserRole
from benchmarks.installation import Process, scratch_settings, wait_until
from benchmarks.receiver import Receiver, receiving
from benchmarks.small_farm import FARM, as_rows, found_alerts, import_signals, signals_of, small_farm

SPEC = small_farm(turbines=3, live_days=16)
STEPS_PER_PUSH = 4
Signals = dict[str, pd.DataFrame]


class Pusher(threading.Thread):
    """A data logger: it repeats a push until it is acknowledged, and then never sends it again."""

    def __init__(self, signals: Signals, token: str) -> None:
        super().__init__(daemon=True)
        stamps = SPEC.stamps[SPEC.stamps >= SPEC.train_until]
        self.pushes = [
            as_rows(signals, stamps[first : first + STEPS_PER_PUSH])
            for first in range(0, len(stamps), STEPS_PER_PUSH)
        ]
        self.client = httpx.Client(headers={"Authorization": f"Bearer {token}"}, timeout=120)
        self.url: str | None = None
        self.allowed = self.acknowledged = self.broken_off = 0
        self.refusals: list[str] = []

    def run(self) -> None:
        while self.acknowledged < len(self.pushes):
            if (url := self.url) is None or self.acknowledged >= self.allowed:
                time.sleep(0.01)
                continue
            try:
                answer = self.client.post(
                    f"{url}/api/v1/farms/{FARM}/rows", json=self.pushes[self.acknowledged]
                )
            except httpx.TransportError:
                self.broken_off += 1
                continue
            if answer.is_success:
                self.acknowledged += 1
            else:
                self.refusals.append(answer.text)
                time.sleep(1)


def disturb(
    settings: Settings, pusher: Pusher, receiver: Receiver, database: Database, kills: int
) -> list[str]:
    """Returns the logs of all the processes."""
    chance = random.Random(0)
    commands = {"web": ("serve", "--no-worker", "--port", 0), "worker": ("worker",)}
    with ExitStack() as stack:
        started: list[Process] = []

        def start(name: str) -> Process:
            started.append(stack.enter_context(Process(settings, *commands[name])))
            return started[-1]

        def await_both() -> None:
            running["worker"].wait_for("is ready")
            pusher.url = running["web"].url()

        running = {name: start(name) for name in commands}
        pusher.start()
        for number in range(1, kills + 1):
            await_both()
            pusher.allowed = len(pusher.pushes) * number // kills
            victim, heard = ("web", "worker")[number % 2], len(receiver.received)
            moment = chance.randint(pusher.acknowledged, max(pusher.allowed - 1, pusher.acknowledged))
            # The worker is killed sooner if it is caught between sending a message and noting that it has.
            while pusher.acknowledged < moment and (victim == "web" or len(receiver.received) == heard):
                time.sleep(0.005)
            deadline = time.monotonic() + chance.uniform(0, 0.1 if victim == "web" else 3)
            while time.monotonic() < deadline and (victim == "web" or len(receiver.received) == heard):
                time.sleep(0.005)
            if victim == "web":
                pusher.url = None
            running[victim].kill()
            running[victim] = start(victim)
            print(f"Kill {number}: {victim}, after {pusher.acknowledged} pushes", file=sys.stderr, flush=True)
        await_both()
        wait_until(lambda: not pusher.is_alive() and is_settled(database), patience=900)
        return [process.output for process in started]


def is_settled(database: Database) -> bool:
    with database.reading() as session:
        busy = due_turbines(session) or list_jobs(session, states=UNFINISHED)
        return not (busy or session.scalar(select(Delivery.id).filter_by(state=DeliveryState.PENDING)))


def lost_rows(database: Database, signals: Signals) -> int:
    lost = 0
    with database.reading() as session:
        for turbine in session.scalars(select(Turbine)):
            sent = signals[turbine.name]
            stored = read_signals(session, turbine).reindex(index=sent.index, columns=sent.columns)
            lost += int((~np.isclose(stored, sent, rtol=0, atol=0, equal_nan=True)).any(axis=1).sum())
    return lost


def identities(database: Database) -> Counter[tuple[Any, ...]]:
    return Counter(
        (alert["turbine"], alert["kind"], alert["raised_at"], alert["ends_at"], alert["severity"])
        for alert in found_alerts(database)
    )


def notification_faults(database: Database, receiver: Receiver) -> dict[str, int]:
    with database.reading() as session:
        owed = set(session.scalars(select(Delivery.message_id)))
        firing = set(session.scalars(select(Alert.id).filter_by(state=AlertState.FIRING)))
    bodies, announcements = defaultdict(set), defaultdict(set)
    for message in receiver.received:
        bodies[message.headers["webhook-id"]].add(message.body)
        if message.payload["type"] == "alert.raised":
            announcements[message.payload["data"]["id"]].add(message.headers["webhook-id"])
    accepted = {message.headers["webhook-id"] for message in receiver.received if message.status == 200}
    print(f"{len(owed)} notifications, in {len(receiver.received)} requests")
    return {
        "notifications that never arrived": len(owed - accepted),
        "firing alerts that were never announced": len(firing - set(announcements)),
        "alerts announced under two ids": sum(len(ids) > 1 for ids in announcements.values()),
        "ids used for two messages": sum(len(each) > 1 for each in bodies.values()),
    }


def run(settings: Settings, calm_settings: Settings, kills: int) -> dict[str, int]:
    signals = signals_of(SPEC)
    with (
        closing(open_database(settings)) as database,
        closing(open_database(calm_settings)) as calm,
        receiving() as receiver,
    ):
        import_signals(calm, calm_settings, signals, until=SPEC.train_until)
        for turbine_id in range(1, SPEC.turbines + 1):
            train_turbine(calm, turbine_id)
            score_turbine(calm, turbine_id)
        write_backup(calm, settings.home / "trained")
        restore_backup(database, settings.home / "trained")
        import_signals(calm, calm_settings, signals, until=SPEC.end)
        for turbine_id in due_in(calm):
            score_turbine(calm, turbine_id)

        with database.writing() as session:
            create_target(
                session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url, min_severity=Severity.INFO
            )
            pusher = Pusher(signals, create_token(session, name="logger", role=UserRole.ANALYST).secret)
        receiver.statuses, receiver.delay_seconds = [200, 200, 503] * 20, 1.0
        logs = disturb(settings, pusher, receiver, database, kills)

        found, expected = identities(database), identities(calm)
        print(f"{kills} kills; {sum(map(len, pusher.pushes)):,} rows in {pusher.acknowledged} pushes")
        print(f"{pusher.broken_off} pushes were broken off; {found.total()} alerts")
        return {
            "acknowledged rows lost or changed": lost_rows(database, signals),
            "pushes refused": len(pusher.refusals),
            "alerts doubled, or unknown to an undisturbed run": (found - expected).total(),
            "alerts missing": (expected - found).total(),
            **notification_faults(database, receiver),
            "tracebacks in the logs": sum(log.count("Traceback") for log in logs),
        }


def due_in(database: Database) -> list[int]:
    with database.reading() as session:
        return due_turbines(session)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to make a scratch database")
    parser.add_argument("--kills", type=int, default=50)
    options = parser.parse_args()
    with scratch_settings(options.postgresql) as settings, scratch_settings() as calm_settings:
        faults = run(settings.model_copy(update={"worker_timeout_seconds": 2}), calm_settings, options.kills)
    for name, count in faults.items():
        print(f"{count:5} {name}")
    sys.exit(1 if any(faults.values()) else 0)


if __name__ == "__main__":
    main()
