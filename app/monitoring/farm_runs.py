"""Training or scoring many turbines from one command, a turbine to a core."""

import multiprocessing
import os
import signal
from collections import Counter
from collections.abc import Callable, Collection, Iterator, Sequence
from concurrent.futures import ProcessPoolExecutor, as_completed
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from sqlalchemy import URL, select

from app.alerts.lost_energy import update_lost_energy
from app.alerts.tables import Alert
from app.analysis.peers.parameters import PARAMETERS as PEERS
from app.database.connection import Database
from app.errors import NotEnoughDataError
from app.fleet.tables import Farm, Turbine
from app.monitoring.peers.comparison import update_comparison
from app.monitoring.peers.groups import turbines_and_peers
from app.monitoring.renewal.schedule import renew_models
from app.monitoring.scoring.score import finish_scoring, score_rows_of, score_with_baselines
from app.monitoring.training.choosing import train_on_choice

MAX_PROCESSES = 8


@dataclass(frozen=True)
class Outcome:
    turbine: str
    done: bool
    message: str


def train_turbines(database: Database, turbines: Sequence[Turbine], **options: Any) -> Iterator[Outcome]:
    """The options are `train_turbine`'s. A turbine with too little data says so, and the others go on."""
    if not (options.get("start") or options.get("end")):  # once, before each turbine's process asks for it
        _compare_with_peers(database, turbines)
    return _for_each(_train, database, turbines, options, in_parallel=len(turbines) > 1)


def score_turbines(database: Database, turbines: Sequence[Turbine], **options: Any) -> Iterator[Outcome]:
    """Score and review the turbines, and then give their alerts the ledger's figures."""
    ids = {turbine.name: turbine.id for turbine in turbines}
    before = _count_alerts(database, ids.values())  # a renewal reviews the turbine on its way
    score = partial(_score, renew_models(database, ids.values(), end=options.get("end")))
    # Starting a process costs about as much as scoring a turbine's half year.
    outcomes = list(_for_each(score, database, turbines, options, in_parallel=len(turbines) > 8))
    _compare_with_peers(database, turbines, least=PEERS.least_turbines)
    score_with_baselines(database, ids.values())
    for outcome in outcomes:  # only now, when each has its neighbours' summaries to be compared with
        if outcome.done:
            firing = finish_scoring(database, turbine_id := ids[outcome.turbine], 0, look_around=True).firing
            raised = _count_alerts(database, [turbine_id])[turbine_id] - before[turbine_id]
            outcome = replace(outcome, message=f"{outcome.message}; new alerts: {raised}, firing: {firing}")
        yield outcome
    for farm_id in {turbine.farm_id for turbine in turbines}:
        update_lost_energy(database, farm_id)


def _count_alerts(database: Database, turbine_ids: Collection[int]) -> Counter[int]:
    with database.reading() as session:
        return Counter(session.scalars(select(Alert.turbine_id).where(Alert.turbine_id.in_(turbine_ids))))


def _compare_with_peers(database: Database, turbines: Sequence[Turbine], *, least: int = 1) -> None:
    """In farms with at least so many. Fewer than three have no outliers, but training needs their departures."""
    for farm_id in {turbine.farm_id for turbine in turbines if turbine.last_stamp}:
        with database.reading() as session:
            count = len(turbines_and_peers(session, session.get_one(Farm, farm_id)))
        if count >= least:
            update_comparison(database, farm_id, at_once=False)


def _train(database: Database, turbine_id: int, options: dict[str, Any]) -> str:
    version = train_on_choice(database, turbine_id, **options)
    rows = version.validation["training_rows"] + version.validation["held_out_rows"]
    return f"model {version.number} learned {len(version.sensors)} sensors from {rows:,} rows"


def _score(rows_before: Counter[int], database: Database, turbine_id: int, options: dict[str, Any]) -> str:
    return f"scored {rows_before[turbine_id] + score_rows_of(database, turbine_id, **options):,} rows"


Work = Callable[[Database, int, dict[str, Any]], str]


def _for_each(
    work: Work, database: Database, turbines: Sequence[Turbine], options: dict[str, Any], *, in_parallel: bool
) -> Iterator[Outcome]:
    tasks = [(work, database.url, turbine.id, turbine.name, options) for turbine in turbines]
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    if not in_parallel or cores == 1:
        yield from (_attempt(*task) for task in tasks)
        return
    pool = ProcessPoolExecutor(
        min(cores, len(tasks), MAX_PROCESSES),
        multiprocessing.get_context("spawn"),  # a fork would share the parent's database connections
        initializer=signal.signal,
        initargs=(signal.SIGINT, signal.SIG_DFL),  # Ctrl-C ends the children at once, and quietly
    )
    try:
        yield from (
            future.result() for future in as_completed([pool.submit(_attempt, *task) for task in tasks])
        )
    finally:
        pool.shutdown(cancel_futures=True)


def _attempt(work: Work, url: URL, turbine_id: int, name: str, options: dict[str, Any]) -> Outcome:
    with closing(Database(url)) as database:
        try:
            return Outcome(name, True, f"{name}: {work(database, turbine_id, options)}")
        except NotEnoughDataError as error:
            return Outcome(name, False, str(error))
