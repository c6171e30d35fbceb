"""Where SQL sources and gateways have habits of their own."""

import gzip
import json
from datetime import UTC, datetime, timedelta
from zoneinfo import ZoneInfo

import pytest
import sqlalchemy as sa

from app.errors import InvalidInputError
from app.imports.sql.connecting import connected
from app.imports.sql.queries import check_query
from app.ingest.results import ReadOptions
from tests.fleet.samples import Site
from tests.fleet.test_sources import Scada

NIGHT = datetime(2023, 10, 28, 22, tzinfo=UTC)  # Europe's clocks go back three hours later
STEPS = 36


@pytest.fixture
def berlin(site, postgresql_url):
    scada = Scada(postgresql_url, site)
    scada.run(
        sa.text(f"ALTER DATABASE {sa.make_url(postgresql_url).database} SET timezone = 'Europe/Berlin'")
    )
    return scada


@pytest.mark.parametrize("kind", ["timestamptz", "timestamp"])
def test_both_passes_of_autumns_repeated_hour_are_read_from_a_server_with_summer_time(berlin, kind):
    berlin.run(sa.text(f"CREATE TABLE night (stamp {kind}, turbine text, power float)"))
    times = [
        (NIGHT + timedelta(minutes=10 * step)).astimezone(ZoneInfo("Europe/Berlin")) for step in range(STEPS)
    ]
    rows = [
        {
            "at": time if kind == "timestamptz" else time.replace(tzinfo=None),
            "name": name,
            "power": step + 0.5,
        }
        for step, time in enumerate(times)
        for name in "ABCDE"
    ]
    berlin.run(sa.text("INSERT INTO night VALUES (:at, :name, :power)"), *rows)
    berlin.set_up(query="night", time_column="stamp", options=ReadOptions(timezone="Europe/Berlin"))
    assert berlin.read().error is None
    for name in "ABCDE":
        assert berlin.site.values(name) == {"power": [step + 0.5 for step in range(STEPS)]}
    assert berlin.site.turbine().first_stamp == NIGHT


def test_a_table_is_found_as_its_servers_own_tools_spell_it(berlin):
    berlin.run(sa.text('CREATE TABLE TenMin ("TimeStamp" timestamp)'))
    for query in (
        '"Ten Minutes"',
        "[public].[Ten Minutes]",
        "public.Ten Minutes",
        "public.TenMin",
        "-- by the hour\n/* (all) */ SELECT * FROM tenmin",
    ):
        with connected(berlin.url, check_query(query), "timestamp") as remote:
            assert remote.labels[0] == "TimeStamp"


def test_a_query_cannot_close_the_bracket_that_it_is_sent_in():
    with pytest.raises(InvalidInputError, match="one SELECT"):
        check_query("SELECT 1 a) x DELETE FROM t SELECT * FROM (SELECT 1 a")
    assert check_query("SELECT ')' AS [a)] FROM t -- :)")


def test_a_file_whose_path_begins_like_a_windows_share_is_read(site, tmp_path):
    (scada := Scada(f"sqlite:///{tmp_path}/scada #1.db", site)).add([0, 1])
    scada.set_up(url=f"sqlite:////{tmp_path}/scada #1.db")
    assert scada.read().error is None and site.values() == {"Power": [1.125, 2.125]}


def metric(name, tags, **fields):
    return {"name": name, "timestamp": 1709251200, "tags": {"host": "gateway", **tags}, "fields": fields}


STOCK = [
    metric("cpu", {"cpu": "cpu0"}, usage_idle=97.1),
    metric("disk", {"device": "sda1", "fstype": "ext4", "mode": "rw", "path": "/"}, free=123456),
    metric("diskio", {"name": "sda"}, reads=17),
    metric("system", {}, uptime_format="3 days, 2:01"),
    metric("ping", {"url": "scada"}, average_response_ms=0.4),
]


def push(client, body):
    headers = {"Content-Type": "application/json", "Content-Encoding": "gzip"}
    return client.post("/api/v1/farms/north/rows", content=body, headers=headers)


def test_a_gzipped_batch_with_telegrafs_stock_metrics_stores_ours_and_names_the_others(
    client, database, tmp_path
):
    good, bad = "The operation succeeded. StatusGood (0x0)", "StatusBadSensorFailure (0x808C0000)"
    ours = [
        metric("opcua", {"turbine": "A", "id": "ns=2;s=P"}, power=812.5, Quality=good),
        metric("opcua", {"turbine": "A", "id": "ns=2;s=W"}, wind_speed=7.5, Quality=good),
        metric("opcua", {"turbine": "A", "id": "ns=2;s=T"}, oil_temp=0, Quality=bad),
    ]
    answer = push(client, gzip.compress(json.dumps({"metrics": [*STOCK[:2], *ours, *STOCK[2:]]}).encode()))
    [file] = answer.json()["files"]
    assert (file["rows_read"], file["rows_skipped"]) == (8, 5)
    assert (
        'Set aside: 5 metrics of no turbine, from "cpu", "disk", "diskio", "system", "ping".'
        in file["assumed"]
    )
    assert Site(database, tmp_path).values() == {"power": [812.5], "wind_speed": [7.5], "oil_temp": []}


def test_a_batch_that_can_never_be_stored_gets_a_status_that_telegraf_does_not_retry(client):
    packed = gzip.compress(json.dumps({"metrics": STOCK[:4]}).encode())
    assert [push(client, body).status_code for body in (packed, packed[:-9])] == [422, 422]
    assert push(client, gzip.compress(b" " * (65 * 2**20), 1)).status_code == 413
