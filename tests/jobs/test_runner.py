import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from app.jobs import runner as runner_module
from app.jobs.heartbeat import BEATS_PER_TIMEOUT, Heartbeat
from app.jobs.kinds import KINDS
from app.jobs.requests import cancel_job, get_job, request_job
from app.jobs.runner import Runner
from app.jobs.tables import JobState
from benchmarks.installation import wait_until
from tests.jobs.sample_kinds import SAMPLE_KINDS


@pytest.fixture(autouse=True)
def sample_kinds(monkeypatch):
    monkeypatch.setattr(runner_module, "JOB_PROCESS", "tests.jobs.sample_kinds:run_jobs")
    for name, kind in SAMPLE_KINDS.items():
        monkeypatch.setitem(KINDS, name, kind)


@pytest.fixture
def runner(database, settings):
    started = Runner(database, settings, "worker", threading.Event())
    yield started
    started.rest_if_idle(0)


def request(database, how, kind="sample"):
    with database.writing() as session:
        return request_job(session, kind, arguments={"how": how}).id


def run(runner, job_id):
    runner.run(job_id)
    with runner.database.reading() as session:
        return get_job(session, job_id)


def test_equal_requests_are_one_job_while_it_waits(each_database):
    first = request(each_database, "well")
    assert request(each_database, "well") == first != request(each_database, "bug")
    with each_database.writing() as session:
        cancel_job(session, get_job(session, first), by="ops")
    assert request(each_database, "well") != first


def test_a_bug_fails_its_job_but_not_the_next_and_a_finished_job_is_not_run_again(runner, database):
    failed = run(runner, request(database, "bug"))
    assert failed.state == "failed" and "KeyError" in failed.message and "private" not in failed.message
    done = run(runner, run(runner, request(database, "well")).id)
    assert (done.state, done.message, done.result, done.attempts) == ("done", "Fine.", {"value": None}, 1)


def test_a_job_that_kills_its_process_is_given_up_at_the_third_time(runner, database):
    job_id = request(database, "crash")
    assert [run(runner, job_id).state for _ in range(3)] == ["waiting", "waiting", "failed"]


def test_a_job_that_loses_the_database_runs_again_and_no_thread_waits_on_standard_input(runner, database):
    job_id = request(database, "outage")
    assert [(job.state, job.attempts) for job in (run(runner, job_id), run(runner, job_id))] == [
        ("waiting", 0),
        ("done", 1),
    ]
    assert run(runner, request(database, "stdin")).message == "True"


def test_a_job_is_stopped_at_its_time_limit(runner, database):
    job = run(runner, request(database, "hang", "hurried"))
    assert job.state == "failed" and "Stopped after" in job.message


def test_a_running_job_shows_its_progress_and_can_be_cancelled(runner, database):
    job_id = request(database, "hang")
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, runner, job_id)
        wait_until(lambda: runner.progress)
        with database.writing() as session:
            runner.store_progress(session)
            job = get_job(session, job_id)
            shown = (job.progress, job.message)
            cancel_job(session, job, by="ops")
    assert shown == (0.5, "Half way")
    assert (running.result().state, running.result().message) == ("cancelled", "Cancelled by ops.")


def test_a_shutdown_hands_the_job_back_without_counting_the_attempt(runner, database):
    with ThreadPoolExecutor() as pool:
        running = pool.submit(run, runner, request(database, "hang"))
        wait_until(lambda: runner.progress)
        runner.stopping.set()
    assert (running.result().state, running.result().attempts) == ("waiting", 0)


def test_a_workers_job_is_taken_over_only_once_it_has_fallen_silent(each_database):
    own, other = Heartbeat("own"), Heartbeat("other")
    with each_database.writing() as session:
        job = request_job(session, "sample")
        job.state, job.worker = JobState.RUNNING, "other"
        for _ in range(2 * BEATS_PER_TIMEOUT):
            other.beat(session)
            own.beat(session)
        for _ in range(BEATS_PER_TIMEOUT - 1):
            own.beat(session)
        assert job.state == "running"
        own.beat(session)
        assert (job.state, job.message) == ("waiting", "Its worker died. It will run again.")
