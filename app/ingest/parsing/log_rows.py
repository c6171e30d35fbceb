"""Turn the rows of a log into times, turbines and texts."""

import numpy as np
import pandas as pd

from app.ingest import limits
from app.ingest.columns import TimeColumns
from app.ingest.lexicon.stamps import NO_TIME, as_text
from app.ingest.lexicon.vendors import find_vendor
from app.ingest.lexicon.words import distinct, tidy_text
from app.ingest.lexicon.zones import repeated_hours, second_pass
from app.ingest.parsing.timeline import Instants, Timeline
from app.ingest.parsing.turbine_names import TurbineNames
from app.ingest.recognition.turbine_columns import find_turbine_column
from app.ingest.results import FileKind, FileReport, ReadOptions
from app.ingest.statements import Meaning
from app.ingest.table import Chunk, Table

_NOTHING = {"", "-", "nan", "n/a", "#n/a", "null"}


class LogRows:
    """The times and turbines of a log's rows."""

    def __init__(
        self, table: Table, times: TimeColumns, options: ReadOptions, *, of_events: bool = False
    ) -> None:
        assert times.start is not None
        self._table = table
        self._end = times.end
        columns = [times.start, *filter(None, [times.end])]
        self._timeline = Timeline(table, columns, options, find_vendor(table.header.names), is_series=False)
        turbine_column = table.header.column_of(Meaning.TURBINE)
        if not table.header.turbine_is_settled:
            turbine_column = find_turbine_column(table.header, times.start.date)
        self._turbines = TurbineNames(
            table,
            turbine_column,
            options.turbine,
            of_events=of_events,
            whole_farm=options.whole_farm,
            known=options.known_turbines,
        )
        self._keys = {turbine_column, *(index for column in columns for index in column.columns)}

    def read(self, columns: dict[str, int | None]) -> pd.DataFrame:
        """The rows, oldest first, with `start` and `end` in microseconds."""
        frames = []
        for chunk in self._table.text_chunks():
            frames.append(self._frame(*self._timeline.dated_rows(chunk), columns))
            limits.check_count(
                self._table.name, self._timeline.rows_read, limits.MAX_LOG_ROWS, "events or more"
            )
        self._timeline.finish()
        self._turbines.finish()
        rows = pd.concat(frames, ignore_index=True)
        if np.sign(rows.groupby("turbine")["start"].diff()).sum() < 0:
            rows = rows[::-1].reset_index(drop=True)
        self._place_repeated_hours(rows)
        return rows.sort_values("start", kind="stable", ignore_index=True)

    def report(self, kind: FileKind, used: dict[str, int | None], *, merged: int, skipped: int) -> FileReport:
        read = self._keys | set(used.values())
        return FileReport(
            self._table.name,
            kind,
            rows_read=self._timeline.rows_read,
            rows_merged=merged,
            rows_skipped=self._timeline.rows_skipped + self._turbines.rows_left_out + skipped,
            recognised=tuple(self._table.notes.recognised),
            assumed=tuple(self._table.notes.assumed),
            skipped_columns=tuple(
                name for key, name in enumerate(self._table.header.names) if name and key not in read
            ),
            turbine_from_name=self._turbines.is_from_name,
        )

    def _frame(self, chunk: Chunk, starts: Instants, columns: dict[str, int | None]) -> pd.DataFrame:
        unknown = np.full(len(chunk.lines), NO_TIME)
        ends = self._timeline.ends(chunk, self._end) if self._end else Instants(unknown, unknown)
        turbines = np.full(len(chunk.lines), "", object)
        for turbine, rows in self._turbines.of_rows(chunk):
            turbines[rows] = turbine
        frame = pd.DataFrame(
            {key: "" if column is None else _texts(chunk, column) for key, column in columns.items()}
            | {"turbine": turbines, "line": chunk.lines, "start": starts.earlier, "later_start": starts.later}
            | {"end": ends.earlier, "later_end": ends.later}
        )
        return frame.astype(dict.fromkeys([*columns, "turbine"], "str"))[turbines != ""]

    def _place_repeated_hours(self, rows: pd.DataFrame) -> None:
        for _, own in rows[rows["start"] != rows["later_start"]].groupby("turbine"):
            for group in repeated_hours(own["start"].to_numpy()):
                hour = own.iloc[group]
                is_second = second_pass(hour["start"].to_numpy(), newest_first=False)
                if is_second is None:
                    self._note_doubt(hour["start"].min())
                else:
                    rows.loc[hour.index[is_second], "start"] = hour["later_start"][is_second]
        rows["end"] = np.where(rows["end"] < rows["start"], rows["later_end"], rows["end"])
        for end in rows["end"][rows["end"] != rows["later_end"]][:1]:
            self._note_doubt(end)

    def _note_doubt(self, time: int) -> None:
        self._table.notes.assume(
            f"The clock went back on {as_text(time)[:10]}. Where the rows' order does not tell, "
            "times in the repeated hour were read as summer time."
        )


def _texts(chunk: Chunk, column: int) -> np.ndarray:
    texts, which = distinct(chunk.text(column))
    return np.array(["" if text.lower() in _NOTHING else tidy_text(text) for text in texts], object)[which]
