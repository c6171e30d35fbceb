"""Codes, stoppages, sequences and diagnosis on EDP's controller log.

python -m benchmarks.status_log
"""

from contextlib import closing

from app.analysis.diagnosis.report import DiagnosisSettings
from app.database.connection import open_database
from app.imports.importing import file_source, run_import
from app.ingest.results import ReadOptions
from app.insights.diagnosis import update_diagnosis
from app.insights.sequences import rank_sequences, update_sequences, usual_ranking
from app.insights.store import find_scope
from benchmarks.installation import scratch_settings
from benchmarks.trained_farm import DATA


def main() -> None:
    files = [*sorted((DATA / "edp").glob("signals-*.csv.gz")), *(DATA / "edp").glob("status-log-*.csv.gz")]
    with scratch_settings() as settings, closing(open_database(settings)) as database:
        report = run_import(database, [file_source(file, ReadOptions()) for file in files], farm="edp")
        with database.reading() as session:
            scope = find_scope(session, "edp", None)
        counted = update_sequences(database, scope)
        diagnosis = update_diagnosis(database, scope, settings=DiagnosisSettings())
    events = sum(turbine.events_added for turbine in report.turbines)
    print(
        f"{events:,} events of {len(report.new_codes)} codes, {len(counted.routine_codes)} of them routine."
    )
    print(f"{counted.alarms:,} alarms make {len(counted.stoppages)} stoppages. The ten top sequences:\n")
    for sequence in rank_sequences(counted.sequences, usual_ranking(counted.sequences))[:10]:
        print(f"{sequence.energy_lost_mwh or 0:6.1f} MWh  {' > '.join(sequence.codes)}")
    print(
        "\n| Fault | Episodes | Precision | Recall | F1 | F1 of a guess by frequency |\n|---|---|---|---|---|---|"
    )
    for fault in diagnosis.classes:
        scores = " | ".join(f"{score:.2f}" for score in (fault.precision, fault.recall, fault.f1))
        print(f"| `{fault.code}` | {fault.episodes} | {scores} | {fault.chance_f1:.4f} |")


if __name__ == "__main__":
    main()
