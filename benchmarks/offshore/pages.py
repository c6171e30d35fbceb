"""How quickly every page, chart and API read answers, and how large it is before compression."""

import json
from collections.abc import Callable, Iterator, Mapping
from contextlib import closing
from dataclasses import replace

from app.accounts.tokens import create_token
from app.vocabulary import UserRole
from benchmarks.offshore import views
from benchmarks.offshore.report import Row, percentile_95
from benchmarks.offshore.service import Answer, Client, Service
from benchmarks.offshore.views import Subjects

REQUESTS = 40
FEWER_REQUESTS = 5  # are enough where even the slowest takes under half of the time allowed
MAX_SECONDS = 0.3
MAX_SECONDS_DURING_TRAINING = 1.0
MAX_BYTES = 1_000_000
OF_ALERTS = (
    "Portfolio",
    "Topology",
    "Alert list",
    "Alert list, searched",
    "An alert that has fired for weeks",
)
DURING_TRAINING = (
    *("Topology", "Alert list", "A turbine's year, residuals", "A turbine's year, bias"),
    "A sensor's month across the farm",
)


def measure_pages(service: Service, subjects: Subjects) -> Iterator[Row]:
    reads = {f"`{path.partition('?')[0]}`": path for path in views.api_reads(subjects)}
    aimed, downloads = views.pages(subjects) | reads, views.downloads(subjects)
    if left_out := views.unmeasured_routes([*aimed.values(), *downloads.values()]):
        raise RuntimeError(f"benchmarks/offshore/views.py leaves out {', '.join(left_out)}.")
    with service.database.writing() as session:
        administering = replace(
            service, token=create_token(session, name="pages", role=UserRole.ADMIN).secret
        )
    yield from measure_views(administering, aimed)
    with closing(Client(service)) as client:
        for name, path in downloads.items():
            answer = client.ask(path)
            yield Row(name, f"{1000 * answer.seconds:,.0f} ms; {len(answer.body) / 1000:,.0f} kB")


def measure_views(service: Service, addresses: Mapping[str, str]) -> Iterator[Row]:
    """The first request for each view counts like the others."""
    with closing(Client(service)) as client:
        for name, path in addresses.items():
            answers = [client.ask(path) for _ in range(FEWER_REQUESTS)]
            if max(answer.seconds for answer in answers) > MAX_SECONDS / 2:
                answers += [client.ask(path) for _ in range(REQUESTS - FEWER_REQUESTS)]
            yield _row(name, answers, MAX_SECONDS)


def measure_with_many_alerts(service: Service, subjects: Subjects, alerts: int) -> Iterator[Row]:
    pages = views.pages(subjects)
    yield from measure_views(service, {f"{name}, with {alerts:,} alerts": pages[name] for name in OF_ALERTS})


def measure_during_training(
    service: Service, subjects: Subjects, is_training: Callable[[], bool]
) -> Iterator[Row]:
    """Takes the views in turn, and keeps only the rounds that ended before the training did."""
    pages, rounds = views.pages(subjects), list[list[Answer]]()
    with closing(Client(service)) as client:
        while len(rounds) < REQUESTS:
            answers = [client.ask(pages[name]) for name in DURING_TRAINING]
            if not is_training():
                break
            rounds.append(answers)
    if not rounds:
        yield Row("Pages while the farm trains", "The training ended too soon", "1 s", met=False)
    for name, of_view in zip(DURING_TRAINING, zip(*rounds, strict=True), strict=bool(rounds)):
        yield _row(f"{name}, while the farm trains", list(of_view), MAX_SECONDS_DURING_TRAINING)


def _row(name: str, answers: list[Answer], max_seconds: float) -> Row:
    for answer in answers:
        if answer.body.startswith(b'{"message"'):
            raise RuntimeError(f"{name} shows no chart: {json.loads(answer.body)['message']}")
    seconds = percentile_95([answer.seconds for answer in answers])
    size = max(len(answer.body) for answer in answers)
    measured = f"{1000 * seconds:,.0f} ms at the 95th percentile of {len(answers)}; {size / 1000:,.0f} kB"
    return Row(
        name, measured, f"{1000 * max_seconds:,.0f} ms; 1 MB", seconds <= max_seconds and size <= MAX_BYTES
    )
