import logging
import threading

import pytest
from dbos import DBOS, SetEnqueueOptions
from dbos import error as dbos_error

from app.jobs import queues
from app.jobs.queues import Queue, Work
from benchmarks.installation import wait_until


@pytest.fixture
def handled(database, monkeypatch):
    monkeypatch.setattr(queues, "STUCK_SECONDS", 0.2)
    calls, go_on = [], threading.Event()
    queues.open_queues(
        database,
        "worker",
        {
            "sample": Queue(lambda ids: (calls.append(ids), ids == [0] and go_on.wait(30)), 2),
            "own": Queue(calls.append, own=True),
        },
    )
    yield calls
    go_on.set()
    queues.close_queues(patience=5)


def offer_until(handled, work):
    def offer():
        queues.drop_stuck("worker")
        queues.enqueue([work])
        return work.ids in handled

    wait_until(offer, patience=20)


def test_work_that_was_left_pending_or_to_an_older_version_does_not_block_its_key(handled, monkeypatch):
    from dbos._dbos import _get_dbos_instance

    offer_until(handled, Work("sample", "slow", [0]))

    def disk_is_full(*_arguments, **_options):
        raise OSError(28, "No space left on device")

    with monkeypatch.context() as patched:
        patched.setattr(_get_dbos_instance()._sys_db, "update_workflow_outcome", disk_is_full)
        offer_until(handled, Work("sample", "batch", [1]))
        wait_until(lambda: len(queues._running) == 1)
        threading.Event().wait(0.1)
    assert len(DBOS.list_workflows(status="PENDING")) == 2
    offer_until(handled, Work("sample", "batch", [2]))

    with SetEnqueueOptions(deduplication_id="old", app_version="0"):
        DBOS.enqueue_workflow("sample", queues._work, "sample", [3])
    offer_until(handled, Work("sample", "old", [4]))
    assert handled.count([0]) == 1  # what is really under way was left alone


def test_a_dead_workers_own_queue_goes_with_its_work_and_comes_back_if_the_worker_does(handled):
    DBOS.register_queue("own@gone")
    with SetEnqueueOptions(deduplication_id="left"):
        DBOS.enqueue_workflow("own@gone", queues._work, "own@gone", [5])
    assert queues.own_queues("own", ["worker", "gone", "starting"]) == ["own@gone", "own@worker"]
    offer_until(handled, Work("own@worker", "mine", [6]))
    assert handled == [[6]]

    queues.drop_abandoned(lambda: ["worker"])
    assert queues.own_queues("own", ["worker", "gone"]) == ["own@worker"]
    assert DBOS.list_queued_workflows(queue_name="own@gone") == []

    DBOS.delete_queue("own@worker")
    queues.drop_abandoned(lambda: ["worker"])
    offer_until(handled, Work("own@worker", "mine", [7]))


def test_the_end_of_dropped_work_is_a_line_in_the_log_and_a_fault_keeps_its_traceback():
    def logged(error):
        record = logging.makeLogRecord({"msg": "Failed", "exc_info": (type(error), error, None)})
        queues._without_traceback_of_an_outage(record)
        return logging.Formatter().format(record)

    assert (
        logged(dbos_error.DBOSNonExistentWorkflowError("target", "1"))
        == "Work that was dropped during an outage has ended."
    )
    assert "KeyError" in logged(KeyError("queue"))
