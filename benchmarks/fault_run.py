"""Kill processes, fill the disk, and cut and restart the database during live pushes. Nothing may be lost.

python -m benchmarks.fault_run [--faults 200] [--disk FOLDER] [--cluster PROGRAMS | --postgresql URL]
"""

import argparse
import os
import random
import re
import sys
import threading
import time
from collections import Counter, defaultdict
from collections.abc import Callable
from contextlib import ExitStack, closing, suppress
from datetime import timedelta
from pathlib import Path
from typing import Any

import httpx
import numpy as np
import pandas as pd
from sqlalchemy import select
from sqlalchemy.exc import OperationalError

from app.accounts.tokens import create_token
from app.alerts.notifications.outbox import NEWS_HORIZON
from app.alerts.notifications.tables import Delivery, DeliveryState, Target, TargetKind
from app.alerts.notifications.targets import create_target
from app.alerts.tables import Alert, ScoringMark
from app.backup import restore_backup, write_backup
from app.database.connection import SQLITE_FILE, Database, open_database
from app.fleet.store.signals import read_signals
from app.fleet.tables import Turbine
from app.jobs.requests import list_jobs
from app.jobs.tables import UNFINISHED
from app.monitoring.scoring.due import due_turbines
from app.monitoring.scoring.score import score_turbine
from app.monitoring.training.train import train_turbine
from app.settings import Settings
from app.vocabulary import AlertState, Severity, UserRole
from benchmarks.disturbances import Cluster, SmallDisk, lock_sqlite, own_cluster
from benchmarks.installation import Process, scratch_settings, wait_until
from benchmarks.mail_server import MailServer, receiving_mail
from benchmarks.receiver import Receiver, receiving
from benchmarks.small_farm import FARM, as_rows, found_alerts, import_signals, signals_of, small_farm

SPEC = small_farm(turbines=3, live_days=16)
STEPS_PER_PUSH = 4
READERS, REFUSED = ("ann@example.com", "cat@example.com"), "gone@example.com"
MOST_COPIES = 3  # a worker that is killed between sending and noting it makes one more
RESUMING_SECONDS = 90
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
        self.allowed = self.acknowledged = self.broken_off = self.put_off = 0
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
                self.put_off += answer.status_code == 503
                self.refusals += [answer.text] * (answer.status_code != 503)
                time.sleep(0.2)


class Service:
    """The web process and a worker, and the faults that they meet."""

    def __init__(self, settings: Settings, pusher: Pusher, receiver: Receiver, log_folder: Path) -> None:
        self.settings, self.pusher, self.receiver, self.log_folder = settings, pusher, receiver, log_folder
        self.chance = random.Random()
        self.running: dict[str, Process] = {}
        self.started: list[Process] = []

    def start(self) -> None:
        for name, command in {"web": ("serve", "--no-worker", "--port", 0), "worker": ("worker",)}.items():
            if name not in self.running:
                self.running[name] = Process(self.settings, *command, log_folder=self.log_folder)
                self.started.append(self.running[name])
        self.running["worker"].wait_for("is ready")
        self.pusher.url = self.running["web"].url()

    def kill_web(self) -> None:
        time.sleep(self.chance.uniform(0, 0.1))
        self.pusher.url = None
        self.running.pop("web").kill()

    def kill_worker(self) -> None:
        """Sooner if it is caught between sending a message and noting that it has."""
        heard, deadline = len(self.receiver.received), time.monotonic() + self.chance.uniform(0, 1)
        while time.monotonic() < deadline and len(self.receiver.received) == heard:
            time.sleep(0.005)
        self.running.pop("worker").kill()

    def faults(self, disk: SmallDisk | None, cluster: Cluster | None) -> dict[str, Callable[[], None]]:
        def fill_disk() -> None:
            assert disk is not None
            disk.fill(self.chance.choice((0.3, 0.5, 1, 3)))
            if cluster:
                cluster.keep_running()

        def restart() -> None:
            assert cluster is not None
            cluster.stop()
            cluster.keep_running()

        faults: dict[str, Callable[[], None]] = {
            "web killed": self.kill_web,
            "worker killed": self.kill_worker,
        }
        if disk:
            faults["disk filled"] = fill_disk
        if cluster:
            faults["connections cut"] = lambda: cluster.cut_connections(self.chance.uniform(0.05, 0.5))
            faults["database crashed"] = restart
        elif self.settings.database_url is None:
            file = str(self.settings.home / SQLITE_FILE)
            faults["database locked"] = lambda: lock_sqlite(file, self.chance.uniform(0.1, 1))
        return faults


def disturb(service: Service, database: Database, faults: dict[str, Callable[[], None]], count: int) -> int:
    """Returns how often scoring did not resume by itself. That is asked before a new worker could hide it."""
    pusher, done, stalls = service.pusher, Counter[str](), 0
    weights = [1 if "killed" in name else 3 for name in faults]
    service.start()
    pusher.start()
    for number, name in enumerate(service.chance.choices(list(faults), weights, k=count), start=1):
        if name == "worker killed":
            stalls += not comes_true(lambda: not due_in(database), RESUMING_SECONDS)
        # Days of old rows come in seconds here. Scored two days late, they would count as history and not be sent.
        stalls += not comes_true(lambda: scoring_lag(database) < NEWS_HORIZON / 2, RESUMING_SECONDS)
        pusher.allowed = len(pusher.pushes) * number // count
        moment = service.chance.randint(pusher.acknowledged, max(pusher.allowed - 1, pusher.acknowledged))
        while pusher.acknowledged < moment:
            time.sleep(0.005)
        faults[name]()
        service.start()
        done[name] += 1
        print(f"Fault {number}: {name}, after {pusher.acknowledged} pushes", file=sys.stderr, flush=True)
    print(f"{count} faults: {', '.join(f'{times} × {name}' for name, times in done.items())}")
    return stalls + (not comes_true(lambda: not pusher.is_alive() and is_settled(database), 900))


def scoring_lag(database: Database) -> timedelta:
    with database.reading() as session:
        marks = session.execute(select(Turbine.last_stamp, ScoringMark.scored_until).join(ScoringMark))
        return max(last - scored for last, scored in marks if last)


def comes_true(look: Callable[[], bool], patience: float) -> bool:
    def answered() -> bool:
        with suppress(OperationalError):  # the database may still be recovering
            return look()
        return False

    with suppress(TimeoutError):
        return wait_until(answered, patience)
    return False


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


def notification_faults(database: Database, receiver: Receiver, mail: MailServer) -> dict[str, int]:
    with database.reading() as session:
        by_kind = select(Delivery.message_id).join(Target).filter_by
        owed, owed_mail = (
            set(session.scalars(by_kind(kind=kind))) for kind in (TargetKind.WEBHOOK, TargetKind.APPRISE)
        )
        alerts = session.scalars(select(Alert)).all()
    events = {alert.id: alert.group or alert.id for alert in alerts}  # a target hears of a group once
    firing = {events[alert.id] for alert in alerts if alert.state is AlertState.FIRING}
    bodies, announcements = defaultdict(set), defaultdict(set)
    for message in receiver.received:
        bodies[message.headers["webhook-id"]].add(message.body)
        if message.payload["type"] == "alert.raised":
            announcements[message.payload["data"]["id"]].add(message.headers["webhook-id"])
    accepted = {message.headers["webhook-id"] for message in receiver.received if message.status == 200}
    copies = Counter(("hook", each.headers["webhook-id"]) for each in receiver.received if each.status == 200)
    copies.update(
        (recipient, re.findall(r"msg_\w+", letter.get_content())[-1]) for recipient, letter in mail.received
    )
    print(f"{len(owed)} webhooks and {len(owed_mail)} mails; at most {max(copies.values())} copies of one")
    return {
        "webhooks that never arrived": len(owed - accepted),
        "mails that never arrived": sum(
            (reader, each) not in copies for reader in READERS for each in owed_mail
        ),
        f"messages that came over {MOST_COPIES} times": sum(times > MOST_COPIES for times in copies.values()),
        "firing alerts that were never announced": len(firing - {events[each] for each in announcements}),
        "alerts announced under two ids": sum(len(ids) > 1 for ids in announcements.values()),
        "ids used for two messages": sum(len(each) > 1 for each in bodies.values()),
    }


def run(
    settings: Settings,
    calm_settings: Settings,
    count: int,
    *,
    seed: int,
    disk: SmallDisk | None,
    cluster: Cluster | None,
    log_folder: Path,
) -> dict[str, int]:
    signals = signals_of(SPEC)
    with (
        closing(open_database(settings)) as database,
        closing(open_database(calm_settings)) as calm,
        receiving() as receiver,
        receiving_mail() as mail,
    ):
        import_signals(calm, calm_settings, signals, until=SPEC.train_until)
        for turbine_id in range(1, SPEC.turbines + 1):
            train_turbine(calm, turbine_id)
            score_turbine(calm, turbine_id)
        write_backup(calm, settings.home / "trained")
        restore_backup(database, settings.home / "trained")
        import_signals(calm, calm_settings, signals, until=SPEC.end)
        while due := due_in(calm):  # those scored first are compared again with the others
            score_turbine(calm, due[0])

        with database.writing() as session:
            create_target(
                session, name="hook", kind=TargetKind.WEBHOOK, url=receiver.url, min_severity=Severity.INFO
            )
            url = mail.url(READERS[0], REFUSED, READERS[1])
            create_target(session, name="mail", kind=TargetKind.APPRISE, url=url, min_severity=Severity.INFO)
            pusher = Pusher(signals, create_token(session, name="logger", role=UserRole.ANALYST).secret)
        receiver.statuses, receiver.delay_seconds = [200, 200, 503] * 20, 1.0
        mail.refusals[REFUSED] = "550 No such user"
        service = Service(settings, pusher, receiver, log_folder)
        service.chance.seed(seed)
        try:
            stalls = disturb(service, database, service.faults(disk, cluster), count)
        finally:
            for process in service.started:
                process.kill()

        found, expected = identities(database), identities(calm)
        print(f"{sum(map(len, pusher.pushes)):,} rows in {pusher.acknowledged} pushes")
        print(
            f"{pusher.broken_off} pushes were broken off and {pusher.put_off} got a 503; {found.total()} alerts"
        )
        return {
            "acknowledged rows lost or changed": lost_rows(database, signals),
            "times that scoring did not resume": stalls,
            "pushes refused": len(pusher.refusals),
            "alerts doubled, or unknown to an undisturbed run": (found - expected).total(),
            "alerts missing": (expected - found).total(),
            **notification_faults(database, receiver, mail),
            "tracebacks in the logs": sum(each.output.count("Traceback") for each in service.started),
        }


def due_in(database: Database) -> list[int]:
    with database.reading() as session:
        return due_turbines(session)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--postgresql", metavar="URL", help="a server on which to make a scratch database")
    parser.add_argument(
        "--cluster",
        type=Path,
        metavar="PROGRAMS",
        help="run a server of its own, from the folder with initdb",
    )
    parser.add_argument(
        "--disk", type=Path, metavar="FOLDER", help="a small file system to run on, and to fill"
    )
    parser.add_argument("--faults", "--kills", type=int, default=200)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--logs", type=Path, metavar="FOLDER", help="keep the processes' logs here")
    options = parser.parse_args()
    disk = SmallDisk(options.disk) if options.disk else None
    with ExitStack() as stack:
        cluster = stack.enter_context(own_cluster(options.cluster, options.disk)) if options.cluster else None
        settings = stack.enter_context(
            scratch_settings(cluster.url if cluster else options.postgresql, options.disk)
        )
        calm_settings = stack.enter_context(scratch_settings())
        if disk:
            os.environ["TMPDIR"] = str(settings.home)  # for the processes that are started from here on
        faults = run(
            settings.model_copy(update={"worker_timeout_seconds": 2}),
            calm_settings,
            options.faults,
            seed=options.seed,
            disk=disk,
            cluster=cluster,
            log_folder=options.logs or calm_settings.home,
        )
    for name, count in faults.items():
        print(f"{count:5} {name}")
    sys.exit(1 if any(faults.values()) else 0)


if __name__ == "__main__":
    main()
