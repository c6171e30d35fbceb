"""The DBOS queues. They hold only ids of what the database says is due, so losing them costs only time."""

import logging
import sqlite3
import sys
import threading
import time
from collections.abc import Callable, Collection, Iterable, Mapping
from contextlib import closing, suppress
from dataclasses import dataclass
from pathlib import Path

from dbos import DBOS, DBOSConfig, DBOSPortableJSONSerializer, SetEnqueueOptions
from dbos import error as dbos_error

from app.database.connection import Database, postgresql_patience
from app.database.outages import describe_outage, is_outage
from app.jobs.periodic import log_failure

WORKFLOW_VERSION = "2"  # raise it when the steps of `_work` or the names of the queues change
STUCK_SECONDS = 5  # far longer than DBOS takes to start a workflow, or to note its end
POLL_SECONDS = 30  # only a safety net: `enqueue` wakes the queues that have work
_OWN_POLL_SECONDS = 5  # another worker can fill such a queue, but cannot wake it

log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Queue:
    handle: Callable[[list[int]], object]
    at_once: int = 1  # on each worker
    own: bool = False  # each worker has one of its own


@dataclass(frozen=True)
class Work:
    queue: str
    key: str  # a queue holds one piece of work for each key
    ids: list[int]


_queues: dict[str, Queue] = {}
_running: set[str | None] = set()  # the ids of workflows under way in this process
_offered = threading.Event()
_idle_since: dict[str, float] = {}  # of those that DBOS thinks are, but are not


@DBOS.step(name="handle")
def _handle(queue: str, ids: list[int]) -> None:
    try:
        _queues[queue].handle(ids)
    except Exception as error:  # whatever is still due is enqueued again
        log_failure(f"Work on the {queue} queue has failed", error)


@DBOS.workflow(name="work")
def _work(queue: str, ids: list[int]) -> None:
    _running.add(own := DBOS.workflow_id)
    try:
        _handle(queue, ids)
    finally:
        _running.discard(own)
    threading.Timer(0.1, _wake, [queue]).start()  # by then this workflow has made room for the next


def _wake(queue: str) -> None:
    with suppress(dbos_error.DBOSException):  # raised after a shutdown
        DBOS.wake_queue(queue)


def open_queues(database: Database, worker: str, queues: Mapping[str, Queue]) -> None:
    _queues.clear()
    _queues.update({f"{name}@{worker}" if queue.own else name: queue for name, queue in queues.items()})
    logging.getLogger("dbos").addHandler(logging.NullHandler())  # or it sets up a log format of its own
    config = DBOSConfig(
        name="rotorwatch",
        system_database_url=_queue_database(database),
        sys_db_pool_size=4,
        application_version=WORKFLOW_VERSION,
        executor_id=worker,
        serializer=DBOSPortableJSONSerializer(),  # the default is pickle
        use_listen_notify=False,
        log_level="WARNING",
    )
    if not database.is_sqlite:
        arguments: dict[str, int | None] = {**postgresql_patience(database.url)}
        config["db_engine_kwargs"] = {"connect_args": arguments}
        if database.is_pooled:  # prepared statements and a session's settings would reach other clients
            arguments["prepare_threshold"], config["sys_db_idle_transaction_timeout_sec"] = None, 0
    logging.getLogger("dbos").addFilter(_without_traceback_of_an_outage)
    DBOS(config=config)
    DBOS.listen_queues(list(_queues))
    DBOS.launch()
    _register(_queues)


def _register(names: Iterable[str]) -> None:
    for name in names:
        seconds = _OWN_POLL_SECONDS if _queues[name].own else POLL_SECONDS
        DBOS.register_queue(name, worker_concurrency=_queues[name].at_once, polling_interval_sec=seconds)


def own_queues(name: str, workers: Collection[str]) -> list[str]:
    """Those that these workers have opened, in an order that all agree on."""
    return sorted({f"{name}@{worker}" for worker in workers} & {queue.name for queue in DBOS.list_queues()})


def close_queues(*, patience: int) -> None:
    DBOS.destroy(workflow_completion_timeout_sec=patience)


def enqueue(due: Collection[Work]) -> None:
    """Every worker offers all that is due. What a queue holds already is left as it is."""
    _offered.set()
    if not due:
        return
    queued = DBOS.list_queued_workflows(load_input=False, load_output=False)
    held = {(workflow.queue_name, workflow.deduplication_id) for workflow in queued}
    for work in due:
        if (work.queue, work.key) not in held:
            with (
                suppress(dbos_error.DBOSQueueDeduplicatedError),
                SetEnqueueOptions(deduplication_id=work.key),
            ):
                DBOS.enqueue_workflow(work.queue, _work, work.queue, work.ids)
    for queue in {work.queue for work in due}:
        _wake(queue)


def has_been_offered_work() -> bool:
    """Since this was last asked."""
    if was_offered := _offered.is_set():
        _offered.clear()
    return was_offered


def drop_abandoned(living: Callable[[], Collection[str]]) -> None:
    """DBOS itself waits for a dead worker to return. Dropping its work frees the keys for the others."""
    held = DBOS.list_queued_workflows(load_input=False, load_output=False)
    opened = {queue.name for queue in DBOS.list_queues()}
    workers = {"", *living()}  # read last, so that a worker that has just joined is in it

    def is_orphaned(queue: str | None) -> bool:
        return (queue or "").partition("@")[2] not in workers

    if abandoned := [
        each.workflow_id
        for each in held
        if is_orphaned(each.queue_name) or (each.status == "PENDING" and each.executor_id not in workers)
    ]:
        DBOS.delete_workflows(abandoned)
    for name in filter(is_orphaned, opened):
        DBOS.delete_queue(name)
    _register(_queues.keys() - opened)  # this worker was silent for so long that the others took it for dead


def drop_stuck(worker: str) -> None:
    """Frees the keys of work that nobody will ever do.

    DBOS leaves a workflow pending for good when it cannot write to it, as on a full disk. And no worker takes
    what was enqueued under another `WORKFLOW_VERSION`.
    """
    held, now = DBOS.list_queued_workflows(load_input=False, load_output=False), time.monotonic()
    idle = {
        each.workflow_id: _idle_since.get(each.workflow_id, now)
        for each in held
        if each.status == "PENDING" and each.executor_id == worker and each.workflow_id not in _running
    }
    _idle_since.clear()
    _idle_since.update(idle)
    stuck = [key for key, since in idle.items() if now - since >= STUCK_SECONDS]
    stuck += [
        each.workflow_id
        for each in held
        if each.status == "ENQUEUED" and each.app_version not in (None, WORKFLOW_VERSION)
    ]
    if stuck:
        log.warning(
            "Dropping %d pieces of work that were stuck. Whatever is still due is enqueued again.", len(stuck)
        )
        DBOS.delete_workflows(stuck)


def drop_finished() -> None:
    ended = ["SUCCESS", "ERROR", "CANCELLED", "MAX_RECOVERY_ATTEMPTS_EXCEEDED"]
    if finished := DBOS.list_workflows(status=ended, limit=5000, load_input=False, load_output=False):
        DBOS.delete_workflows([workflow.workflow_id for workflow in finished])


def _without_traceback_of_an_outage(record: logging.LogRecord) -> bool:
    """DBOS passes some as `exc_info`, and writes others into the message while it handles them."""
    error = record.exc_info[1] if record.exc_info else sys.exception()
    if error is not None and is_outage(error) and (record.exc_info or "Traceback" in record.getMessage()):
        record.msg, record.args, record.exc_info = "%s", (describe_outage(error),), None
    elif record.exc_info and isinstance(error, dbos_error.DBOSNonExistentWorkflowError):
        record.msg, record.args, record.exc_info = (
            "Work that was dropped during an outage has ended.",
            (),
            None,
        )
    return True


def _queue_database(database: Database) -> str:
    """A schema of its own on PostgreSQL. On SQLite a file of its own, which does not share the write lock."""
    if not database.is_sqlite:
        return database.url.render_as_string(hide_password=False)
    file = Path(f"{database.url.database}-queues").absolute()
    with closing(sqlite3.connect(file)) as connection, suppress(sqlite3.OperationalError):
        connection.execute("PRAGMA journal_mode = WAL")  # refused only while another worker does the same
    return database.url.set(database=str(file)).render_as_string()
