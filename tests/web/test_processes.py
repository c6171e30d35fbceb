"""`serve --processes`, in real processes."""

import os
import re
import signal
import socket
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, contextmanager, suppress
from urllib.parse import urlsplit

import httpx
from prometheus_client.parser import text_string_to_metric_families

from app.accounts.tokens import create_token
from app.database.connection import open_database
from app.settings import Settings
from app.vocabulary import UserRole
from benchmarks.installation import Process, wait_until


def web_processes(server):
    return [int(pid) for pid in re.findall(r"starts, with the process id (\d+)", server.output)]


@contextmanager
def paused(pid):
    """So that the other process must answer."""
    os.kill(pid, signal.SIGSTOP)
    try:
        yield
    finally:
        os.kill(pid, signal.SIGCONT)


def is_listening(url):
    with suppress(ConnectionError), socket.create_connection(("127.0.0.1", urlsplit(url).port)):
        return True
    return False


def test_two_processes_share_metrics_and_sign_in_limits_are_replaced_and_end_with_serve(
    postgresql_url, tmp_path
):
    settings = Settings(home=tmp_path, database_url=postgresql_url)
    with (
        Process(settings, "serve", "--port", 0, "--no-worker", "--processes", 2) as server,
        closing(open_database(settings)) as database,
        httpx.Client(limits=httpx.Limits(max_keepalive_connections=0), timeout=60) as client,
    ):
        with database.writing() as session:
            token = create_token(session, name="scraper", role=UserRole.VIEWER).secret
        url, link = server.url(), server.wait_for(r"one-time link: (\S+)")
        first, second = web_processes(server)

        def scrape():
            text = client.get(f"{url}/metrics", headers={"Authorization": f"Bearer {token}"}).text
            samples = [each for family in text_string_to_metric_families(text) for each in family.samples]
            (seconds,) = (each.value for each in samples if each.name == "process_cpu_seconds_total")
            (count,) = (
                each.value
                for each in samples
                if each.name == "rotorwatch_request_seconds_count" and each.labels["route"] == "show_setup"
            )
            return count, seconds

        for other, expected in ((first, 1), (second, 2)):
            with paused(other):
                assert client.get(link).status_code == 200
                assert scrape()[0] == expected

        def guess(_):
            return client.post(f"{url}/sign-in", data={"name": "kim", "password": "wrong"}).status_code

        with ThreadPoolExecutor(12) as guessers:
            assert Counter(guessers.map(guess, range(12))) == {401: 5, 429: 7}
        for other in (first, second):
            with paused(other):
                assert guess(0) == 429

        _, seconds = scrape()
        os.kill(first, signal.SIGKILL)
        wait_until(lambda: len(web_processes(server)) == 3)
        with paused(second):
            count, later_seconds = scrape()
        assert count == 2 and later_seconds > seconds
        assert server.output.count("one-time link") == 1

        os.kill(server.process.pid, signal.SIGKILL)
        wait_until(lambda: not is_listening(url), patience=30)
        assert "Traceback" not in server.output


def test_a_request_under_way_is_answered_when_several_processes_are_stopped(settings):
    with Process(
        settings.model_copy(update={"web_processes": 2}), "serve", "--port", 0, "--no-worker"
    ) as server:
        url, body = server.url(), b"name=kim&password=wrong"
        with socket.create_connection(("127.0.0.1", urlsplit(url).port), timeout=60) as connection:
            connection.sendall(
                b"POST /sign-in HTTP/1.1\r\nHost: localhost\r\nExpect: 100-continue\r\n"
                b"Content-Type: application/x-www-form-urlencoded\r\nContent-Length: %d\r\n\r\n" % len(body)
            )
            assert connection.recv(1000).startswith(b"HTTP/1.1 100")
            os.killpg(server.process.pid, signal.SIGTERM)  # to all of them, as systemd does
            wait_until(lambda: not is_listening(url), patience=30)
            connection.sendall(body)
            assert connection.recv(1000).startswith(b"HTTP/1.1 401")
        assert server.process.wait(60) == 0
        assert len(web_processes(server)) == 2 and "Traceback" not in server.output
