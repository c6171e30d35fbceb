"""EDP's controller log, which has no codes and is nine parts routine, with the signals of one of its turbines."""

from contextlib import closing

from app.database.connection import open_database
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.insights.sequences import rank_sequences, update_sequences, usual_ranking
from app.insights.store import find_scope
from app.settings import Settings

ROUTINE = (
    "vent.",
    "Cooler",
    "power ref",
    "Hub fan",
    "Generator 1 in",
    "Wind:",
    "Stop #kW",
    "Pause #kW",
    "Extra info",
)


def test_its_codes_sequences_and_longest_stop_are_of_use(real_data, tmp_path):
    files = [real_data / "edp" / name for name in ("signals-T11.csv.gz", "status-log-2017-09-to-12.csv.gz")]
    with closing(open_database(Settings(home=tmp_path / "edp", database_url=None))) as database:
        report = run_import(
            database, [file_source(file, ReadOptions(turbine="T11")) for file in files], farm="edp"
        )
        with database.reading() as session:
            scope = find_scope(session, "edp", None)
        result = update_sequences(database, scope)
    assert 50 < len(report.new_codes) <= 250
    top = rank_sequences(result.sequences, usual_ranking(result.sequences))[:10]
    assert [code for each in top for code in each.codes if any(word in code for word in ROUTINE)] == []
    assert any(word in result.with_routine[0].codes[0] for word in ROUTINE)
    (stop,) = [each for each in result.stoppages if "2017-12-06 12" < str(each.starts_at) < "2017-12-07 12"]
    assert (str(stop.starts_at)[:19], stop.code) == ("2017-12-06 19:19:08", "No communication with VCPM 0")
    assert 14.5 < stop.hours < 15 and stop == result.stoppages[0]
