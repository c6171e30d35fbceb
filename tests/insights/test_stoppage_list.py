"""The stoppages of the sequences page, from a log without codes or signals."""

import html
import re

import pandas as pd
import pytest

from app.imports.importing import import_files
from app.ingest.results import ReadOptions
from app.insights import sequences
from app.insights.store import find_scope

PAGE = "/farms/2/sequences"


@pytest.fixture
def counted(database, tmp_path, monkeypatch):
    """A stop a day, each a minute shorter than the one before. The last, a pitch fault, is reset months later."""
    monkeypatch.setattr(sequences, "_MOST_KEPT", 12)
    starts = pd.date_range("2024-03-01", periods=25, tz="UTC")
    ends = starts + pd.to_timedelta([*range(60, 36, -1), 200_000], "min")
    messages = ["Q7 breaker open"] * 24 + ["Pitch fault"]
    log = pd.DataFrame(
        {"turbine": "T02", "start": starts, "end": ends, "message": messages, "category": "Fault"}
    )
    log.to_csv(path := tmp_path / "status.csv", index=False)
    with database.writing() as session:
        import_files(session, [path], farm="South", options=ReadOptions())
        scope = find_scope(session, "South", None)
    sequences.update_sequences(database, scope)


def starts_on(text):
    return [int(day) for day in re.findall(r">(\d+) Mar 2024, 00:00\sUTC</a>", text)]


def link(text, label):
    found = re.search(rf'href="([^"#]*)[^"]*">{label}', text)
    return found and html.unescape(found[1])


def test_every_stoppage_can_be_reached_also_beyond_those_that_are_stored(counted, client):
    days, address = [], PAGE
    while address:
        text = client.get(address).text
        days, address = days + starts_on(text), link(text, "More stoppages")
    assert days == [25, *range(1, 25)]
    assert starts_on(client.get(PAGE, params={"first_alarm": "Pitch fault"}).text) == [25]


def test_a_stoppage_names_its_alarm_once_and_leads_to_its_time(counted, client):
    text = client.get(PAGE).text
    assert link(text, "2 Mar 2024") == "/turbines/2?start=2024-03-01T00:00&end=2024-03-03T00:59"
    figure = client.get("/turbines/2/charts/timeline?start=2024-03-01T00:00&end=2024-03-03T00:59").json()
    assert figure["window"] == {"start": "2024-03-01T00:00", "end": "2024-03-03T00:59"}
    assert ["Q7 breaker open"] * 3 in [trace.get("text") for trace in figure["data"]]
    assert "Q7 breaker open" in text
    assert not re.search(r"Q7 breaker open\s*Q7", re.sub("<[^>]*>", "", text))


def test_only_a_stoppage_that_outlasts_the_log_gets_a_remark(counted, client):
    assert re.findall("It ends on (.*?), after the log does", client.get(PAGE).text) == ["10 Aug 2024"]
