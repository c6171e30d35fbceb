"""Requests that would take far more memory than their size, or keep a connection."""

import asyncio
import gzip
import json
import threading
from concurrent.futures import ThreadPoolExecutor

import httpx
import pytest
from fastapi.testclient import TestClient

from app.errors import InvalidInputError
from app.fleet.farms import get_farm, get_turbine
from app.fleet.store.exporting import export_turbine
from app.imports.sql import sources
from app.ingest.limits import MAX_PUSHED_CELLS
from app.web.downloads import csv_download
from app.web.guards import large_bodies
from tests.conftest import application_for
from tests.web.visitors import with_token

ROWS = "/api/v1/farms/north/rows"
JSON = {"Content-Type": "application/json"}


@pytest.mark.parametrize("packed", [False, True])
def test_a_push_of_too_many_values_is_refused_before_it_is_parsed(client, packed):
    body = b'[{"x": [' + b"1," * MAX_PUSHED_CELLS + b"no JSON"
    headers = JSON | ({"Content-Encoding": "gzip"} if packed else {})
    answer = client.post(ROWS, content=gzip.compress(body) if packed else body, headers=headers)
    assert (answer.status_code, answer.json()["detail"]) == (
        413,
        "The request has more than 4,000,000 values. Split it.",
    )


@pytest.mark.parametrize("key", [None, "rows", "metrics"])
def test_only_the_first_item_that_is_no_row_is_reported(client, key):
    answer = client.post(ROWS, json={key: [1] * 50} if key else [1] * 50)
    assert answer.status_code == 422
    assert len(answer.json()["errors"]) <= 4


def test_rows_that_each_have_another_sensor_are_refused_before_they_make_a_table(client):
    rows = [{"turbine": "A", "timestamp": "2024-03-01T00:00Z", f"s{number}": 1} for number in range(2100)]
    answer = client.post(ROWS, json=rows)
    assert answer.is_client_error
    assert "4,000,000" in answer.json()["detail"]


def test_a_paused_download_holds_no_connection_and_goes_on(each_database, each_settings):
    application = application_for(each_database, each_settings, open_access=True)
    rows = [{"turbine": "A", "timestamp": f"2024-0{month}-01T00:00Z", "x": month} for month in (1, 3, 5)]
    for row in rows:
        TestClient(application, base_url="http://localhost").post(ROWS, json=[row]).raise_for_status()
    with each_database.reading() as session:
        turbine = get_turbine(session, get_farm(session, "north"), "A")

    async def read():
        response = csv_download(each_database, "A", lambda own: export_turbine(own, turbine))
        return [(piece, each_database.engine.pool.checkedout()) async for piece in response.body_iterator]

    pieces, held = zip(*asyncio.run(read()), strict=True)
    assert [line.split(b",")[1] for line in b"".join(pieces).splitlines()] == [b"x", b"1", b"3", b"5"]
    assert held == (0, 0, 0, 0)


ROW = {"turbine": "A", "timestamp": "2024-03-01T00:00Z", "x": 1}


@pytest.mark.parametrize("media_type", ["text/plain", "application/problem+json", "multipart/form-data"])
def test_the_limit_of_values_holds_whatever_type_a_push_claims(client, media_type):
    body = b'[{"x": [' + b"1," * MAX_PUSHED_CELLS
    assert client.post(ROWS, content=body, headers={"Content-Type": media_type}).status_code == 413


def test_a_large_push_that_begins_with_no_row_is_refused_unread(client):
    answer = client.post(ROWS, content=b"[" + b"[1]," * 2**19 + b"no JSON", headers=JSON)
    assert (answer.status_code, answer.json()["detail"][:23]) == (422, "Row 1 is not an object.")


def test_large_requests_share_a_budget_and_give_their_share_back(client, monkeypatch):
    monkeypatch.setattr(large_bodies, "MAX_HELD_BYTES", 3 * 2**20)
    with client:  # one event loop
        bodies = (json.dumps([ROW]) + " " * size * 2**20 for size in (2, 4, 2))
        statuses = [client.post(ROWS, content=body, headers=JSON).status_code for body in bodies]
    assert statuses == [200, 503, 200]


def test_previews_that_wait_keep_out_no_push_and_no_other_change(database, settings, serve, monkeypatch):
    waiting, answered = threading.Event(), threading.Event()

    def wait(*_arguments):
        waiting.set()
        answered.wait()
        raise InvalidInputError("No rows.")

    monkeypatch.setattr(sources, "preview_source", wait)
    application = application_for(database, settings)
    options = {"base_url": serve(application), "headers": with_token(application, "admin").headers}
    source = {"name": "scada", "url": "sqlite:////scada", "query": "rows", "time_column": "stamp"}
    with httpx.Client(**options, timeout=60) as client, ThreadPoolExecutor(12) as pool:
        client.post(ROWS, json=[ROW]).raise_for_status()
        previews = [pool.submit(client.post, "/api/v1/farms/north/sources", json=source) for _ in range(12)]
        try:
            assert waiting.wait(60)
            client.get("/readyz").raise_for_status()
            client.post(ROWS, json=[ROW | {"x": 2}]).raise_for_status()
            client.post("/api/v1/farms", json={"name": "south"}).raise_for_status()
        finally:
            answered.set()
        assert {each.result().status_code for each in previews} == {422}
