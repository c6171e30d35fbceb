"""Read a table of signals.

The first pass parses every row into a spool, and raises whatever is wrong with the file. The second gives
each turbine's rows in time order, so nothing is yielded from a file that will be refused.
"""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from app.ingest.assembly.grid import STEP_LENGTH
from app.ingest.assembly.series import Findings, Series
from app.ingest.assembly.spool import spool_file
from app.ingest.columns import SignalColumns, TimeColumns
from app.ingest.lexicon.stamps import as_text
from app.ingest.messages import counted, listed
from app.ingest.parsing.signal_rows import SignalRows
from app.ingest.recognition.signal_columns import find_signal_columns
from app.ingest.results import Part, ReadOptions
from app.ingest.table import Table


def read_signals(
    table: Table, times: TimeColumns, options: ReadOptions, columns: SignalColumns | None = None
) -> Iterator[Part]:
    columns = columns or find_signal_columns(table, times, options)
    spooled: dict[tuple[str, ...], tuple[Series, NDArray[np.intp]]] = {}
    findings = Findings()
    with spool_file() as file:
        rows = SignalRows(table, columns, options)
        for batch in rows.batches():
            if (key := (batch.turbine, batch.names[0])) not in spooled:
                series = Series(batch.turbine, batch.names, file, columns.vendor.sentinels, batch.codes)
                spooled[key] = series, batch.positions
            spooled[key][0].add(batch.instants, batch.values)
        for series, positions in spooled.values():
            gather = (
                series.samples if options.is_feed else partial(series.parts, joins_edges=options.joins_edges)
            )
            yield from gather(
                rows.is_numeric[positions], rows.report.units, findings, marks_end=columns.marks_end
            )
    _note_findings(table, findings)
    yield replace(
        rows.report,
        rows_merged=findings.tally.rows_merged,
        conflicts=findings.tally.conflicts,
        conflict_examples=tuple(findings.tally.examples),
        recognised=tuple(table.notes.recognised),
        assumed=tuple(table.notes.assumed),
    )


def _note_findings(table: Table, findings: Findings) -> None:
    notes = table.notes
    for pace in sorted(findings.paces, key=lambda pace: pace.interval)[:5]:
        if pace.is_fast:
            notes.assume(f"Rows come every {pace}, and were averaged to 10 minutes.")
        elif pace.interval > STEP_LENGTH:
            notes.assume(f"Rows come every {pace}. The 10-minute steps between them stay empty.")
    for way, names in findings.not_averaged.items():
        notes.assume(f"Not averaged, but given the {way} of each ten minutes: {listed(list(names), 12)}.")
    if findings.moved_rows:
        notes.assume(f"Moved to the nearest 10 minutes: {counted(findings.moved_rows, 'row')} off the grid.")
    if findings.carried:
        notes.assume(
            f"Carried forward, as signals that are logged on change: {listed(list(findings.carried))}."
        )
    if findings.sentinels:
        values = ", ".join(f"{value:.10g}" for value in sorted(set().union(*findings.sentinels.values())))
        notes.assume(
            f"Read as missing: {values} in {counted(findings.sentinel_cells, 'cell')} of "
            f"{listed(list(findings.sentinels))}."
        )
    if findings.doubtful_hours:
        notes.assume(
            f"No row shows where the clock went back near {as_text(min(findings.doubtful_hours))} UTC. "
            "A stamp's first row was read as summer time, and a second row as winter time."
        )
