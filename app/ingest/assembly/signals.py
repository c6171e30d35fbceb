"""Read a table of signals.

The first pass parses every row into a spool, and raises whatever is wrong with the file. The second gives
each turbine's rows in time order, so nothing is yielded from a file that will be refused.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np
from numpy.typing import NDArray

from app.ingest.assembly.grid import STEP_LENGTH
from app.ingest.assembly.series import Findings, Series
from app.ingest.assembly.spool import spool_file
from app.ingest.checks.repeats import are_too_many, find_unnamed_turbines
from app.ingest.columns import SignalColumns, TimeColumns
from app.ingest.lexicon.stamps import as_text
from app.ingest.messages import Advice, AdvisedError, counted, listed, quoted
from app.ingest.parsing.signal_rows import SignalRows
from app.ingest.recognition.signal_columns import find_signal_columns
from app.ingest.results import FileReport, Part, ReadOptions
from app.ingest.statements import Meaning
from app.ingest.table import Table


def read_signals(
    table: Table, times: TimeColumns, options: ReadOptions, columns: SignalColumns | None = None
) -> Iterator[Part]:
    columns = columns or find_signal_columns(table, times, options)
    spooled: dict[tuple[str, ...], tuple[Series, NDArray[np.intp]]] = {}
    findings, notes_before = Findings(), deepcopy(table.notes)
    with spool_file() as file:
        rows = SignalRows(table, columns, options)
        for batch in rows.batches():
            if (key := (batch.turbine, batch.names[0])) not in spooled:
                series = Series(batch.turbine, batch.names, file, columns.vendor.sentinels, batch.codes)
                spooled[key] = series, batch.positions
            spooled[key][0].add(batch.instants, batch.values)
        _share_markers([series for series, _ in spooled.values()], findings)
        if (turbine := _check_repeats(table, columns, options, rows.report, spooled.values())) is not None:
            vars(table.notes).update(vars(notes_before))
            yield from _read_by_turbine(table, times, options, turbine)
            return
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


def _share_markers(found: list[Series], findings: Findings) -> None:
    """A historian's table has a series for each sensor, and one's marker is the others' too."""
    markers: dict[str, set[float]] = defaultdict(set)
    for series in found:
        markers[series.turbine] |= series.prepare(findings)
    for series in found:
        if markers[series.turbine]:
            series.confirm_markers(markers[series.turbine])


def _check_repeats(
    table: Table,
    columns: SignalColumns,
    options: ReadOptions,
    report: FileReport,
    spooled: Iterable[tuple[Series, object]],
) -> int | None:
    """Return the column of turbines that was overlooked, if the rows of a stamp would overwrite one another."""
    counts = [series.count_clashes() for series, _ in spooled]
    clashes, stamps = (sum(count[place] for count in counts) for place in (0, 1))
    if not are_too_many(clashes, stamps):
        but = f", apart from {counted(clashes, 'stamp')} with conflicting rows" if clashes else ""
        table.notes.check(f"Each turbine has one row for a stamp{but}.")
        return None
    try:
        may_assume = not (options.turbine or options.is_feed)
        turbine = find_unnamed_turbines(table, columns, report.rows_read, may_assume=may_assume)
    except AdvisedError as question:
        if not options.is_feed:
            raise
        table.notes.assume(
            question.advised.fact, *question.advised.advice[:1]
        )  # a gateway drops what is refused
        return None
    if turbine is None and not options.is_feed:
        table.notes.warnings.append(
            f"{table.name}: {clashes:,} of {counted(stamps, 'stamp')} have several rows with different values, and "
            "the last row of each is kept. If the rows are those of several turbines, add a column that names them."
        )
    return turbine


def _read_by_turbine(table: Table, times: TimeColumns, options: ReadOptions, turbine: int) -> Iterator[Part]:
    name = table.header.names[turbine]
    table.notes.assume(
        f"Stamps repeat, and {quoted(name)} tells their rows apart. It was taken to name the turbines.",
        Advice("columns", ("ignore",), "If it does not"),
    )
    for part in read_signals(table.settle({turbine: Meaning.TURBINE}, is_complete=True), times, options):
        yield replace(part, columns={name: Meaning.TURBINE}) if isinstance(part, FileReport) else part


def _note_findings(table: Table, findings: Findings) -> None:
    notes = table.notes
    for pace in sorted(findings.paces, key=lambda pace: pace.interval)[:5]:
        if pace.is_fast:
            notes.assume(f"Rows come every {pace}, and were averaged to 10 minutes.")
        elif pace.interval > STEP_LENGTH:
            notes.assume(
                f"Rows come every {pace}. Each is stored at its own stamp, and its energy counts for the whole {pace}."
            )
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
