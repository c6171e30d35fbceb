import os
import time

import pytest

from app.imports import watching
from app.imports.watching import import_watched, refused_files
from tests.fleet.samples import at, signals


@pytest.fixture
def inbox(tmp_path):
    (folder := tmp_path / "watched" / "north").mkdir(parents=True)
    return folder


@pytest.fixture
def look(site, inbox, monkeypatch):
    """Look at the folder as if some seconds had passed."""
    now = time.time

    def look_after(seconds):
        with monkeypatch.context() as patch:
            patch.setattr(watching.time, "time", lambda: now() + seconds)
            return import_watched(site.database, inbox.parent, quiet_seconds=1000)

    return look_after


def test_a_file_is_imported_once_it_has_stopped_changing_and_again_when_it_grows(site, inbox, look):
    (path := inbox / "march.csv").write_text(signals(x=[1]))
    os.utime(path, (0, 0))
    (inbox / "april.csv.part").write_text(signals(x=[7, 7, 7]))
    assert look(0) == []
    assert [file.error for file in look(1001)] == [None]
    assert look(1001) == []
    with path.open("a") as file:
        file.write(f"A,{at(10)},12")
    assert look(1001) == []
    with path.open("a") as file:
        file.write("34\n")
    look(1001)
    assert site.values() == {"x": [1, 1234]}


def test_a_bad_file_is_noted_once_and_holds_up_no_other(site, inbox, look):
    (inbox / "a.pdf").write_bytes(b"%PDF-1.7\n" + bytes(range(256)))
    (inbox.parent / "loose.csv").write_text(signals(x=[2]))
    (folder := inbox / "turbine=T07" / "day-first=true").mkdir(parents=True)
    (folder / "b.csv").write_text("Time,x\n02/03/2024 00:00,1\n")
    errors = {file.path.name: file.error for file in look(1001)}
    assert "subfolder" in errors["loose.csv"]
    assert site.export("T07") == "timestamp,x\n2024-03-02T00:00:00Z,1\n"
    assert look(1001) == []
    with site.open() as (session, farm):
        assert [(file.path, file.error) for file in refused_files(session, farm)] == [
            ("north/a.pdf", errors["a.pdf"])
        ]


def test_a_file_that_was_made_long_ago_but_written_just_now_waits(site, inbox, look):
    """As on Windows, where `st_ctime` stays the time of creation."""
    (path := inbox / "march.csv").write_text(signals(x=[1]))
    os.utime(path, (time.time() + 5000,) * 2)
    assert look(5001) == []
    assert len(look(6001)) == 1
