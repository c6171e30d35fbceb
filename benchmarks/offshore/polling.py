"""Twenty clients of the alert API at once, while someone comments on alerts."""

import itertools
import json
import random
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from dataclasses import dataclass, field
from http.client import HTTPException
from urllib.parse import urlencode

from sqlalchemy import func, select

from app.alerts.tables import Alert, AlertChangeCounter
from app.times import wall_clock
from benchmarks.offshore.files import FARM, FarmFiles
from benchmarks.offshore.past_alerts import ALERTS
from benchmarks.offshore.report import Row, percentile_95
from benchmarks.offshore.service import Client, Service

CLIENTS = 20
SECONDS = 10
CHANGES_PER_SECOND = 5
MAX_SECONDS = 0.1


@dataclass
class Poller:
    """Asks for what is new since its last answer: by its cursor if it has one, and else by `updated_since`."""

    query: dict[str, str]
    seconds: list[float] = field(default_factory=list)
    alerts: int = 0
    errors: int = 0

    def poll(self, client: Client) -> None:
        asked_at = wall_clock()
        try:
            answer = client.ask(f"/api/v1/alerts?{urlencode(self.query)}")
        except (HTTPException, OSError):
            self.errors += 1
            client.close()  # the next request connects again
            return
        page = json.loads(answer.body)
        self.seconds.append(answer.seconds)
        self.alerts += len(page["items"])
        if "cursor" in self.query:
            self.query["cursor"] = page["next_cursor"] or self.query["cursor"]
        else:
            self.query["updated_since"] = asked_at.isoformat()


def measure_polling(service: Service, files: FarmFiles) -> Iterator[Row]:
    work = f"{CLIENTS} clients, {ALERTS:,} alerts"
    yield _run(f"{work}: each polls for changes once a second", service, _up_to_date(service, files), pause=1)
    yield _run(f"{work}: each polls for changes with no pause", service, _up_to_date(service, files), pause=0)
    yield _run(f"{work}: each reads 100 old ones a second", service, _catching_up(service), pause=1)
    yield _run(f"{work}: each reads 100 old ones with no pause", service, _catching_up(service), pause=0)


def _up_to_date(service: Service, files: FarmFiles) -> list[Poller]:
    """Each of five filters, with a cursor and with `updated_since`."""
    latest = _latest_change(service)
    marks = [{"cursor": f"{latest}-{latest}"}, {"updated_since": wall_clock().isoformat()}]
    filters: list[dict[str, str]] = [
        {},
        {"farm": FARM},
        {"farm": FARM, "turbine": files.spec.turbine_names[-1]},
        {"state": "firing"},
        {"severity": "critical"},
    ]
    kinds = itertools.cycle(itertools.product(marks, filters))
    return [Poller(mark | chosen) for mark, chosen in itertools.islice(kinds, CLIENTS)]


def _catching_up(service: Service) -> list[Poller]:
    """Spread over the first half of the history, so that none asks for a page that another has just had."""
    latest = _latest_change(service)
    return [Poller({"cursor": f"{number * latest // (2 * CLIENTS)}-{latest}"}) for number in range(CLIENTS)]


def _latest_change(service: Service) -> int:
    with service.database.reading() as session:
        return session.execute(select(AlertChangeCounter.latest)).scalar_one()


def _run(work: str, service: Service, pollers: list[Poller], *, pause: float) -> Row:
    chance = random.Random(0)
    with service.database.reading() as session:
        alert_ids = session.scalars(select(Alert.id).order_by(func.random()).limit(1000)).all()
    until = time.monotonic() + SECONDS

    def comment(client: Client) -> None:
        client.ask(f"/api/v1/alerts/{chance.choice(alert_ids)}/comments", posting={"text": "Checked on site"})

    def repeat(act: Callable[[Client], None], every: float) -> None:
        with closing(Client(service)) as client:
            due = time.monotonic() + chance.uniform(0, every)
            while (now := time.monotonic()) < until:
                time.sleep(max(due - now, 0))
                act(client)
                due += every

    with ThreadPoolExecutor(CLIENTS + 1) as pool:
        running = [pool.submit(repeat, poller.poll, pause) for poller in pollers]
        for each in [*running, pool.submit(repeat, comment, 1 / CHANGES_PER_SECOND)]:
            each.result()
    times = [seconds for poller in pollers for seconds in poller.seconds]
    errors, alerts = sum(poller.errors for poller in pollers), sum(poller.alerts for poller in pollers)
    if not alerts:
        raise RuntimeError(f"{work}: no client was given any alert, and there were {errors} errors.")
    slow = percentile_95(times)
    measured = f"{1000 * slow:,.0f} ms at the 95th percentile of {len(times):,}; {errors} errors"
    return Row(work, measured, "100 ms; no errors", slow <= MAX_SECONDS and not errors)
