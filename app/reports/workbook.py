"""A report as an xlsx workbook. Numbers are numbers, times are the farm's, and text is never a formula."""

import io
from collections.abc import Callable, Sequence
from datetime import datetime
from operator import attrgetter
from typing import Any, NamedTuple
from zoneinfo import ZoneInfo

from app.ledger.periods import period_name
from app.reports.report import Report
from app.reports.stops import CATEGORY_LABELS

_ENERGY, _HOURS, _WHOLE, _SHARE, _TIME = "#,##0.000", "#,##0.0", "#,##0", "0.00%", "yyyy-mm-dd hh:mm"
_WIDEST = 60


class _Column(NamedTuple):
    title: str
    value: str | Callable[[Any], Any]  # a field's name, or a function of the row
    number_format: str = "@"

    def of(self, row: Any) -> Any:
        return attrgetter(self.value)(row) if isinstance(self.value, str) else self.value(row)


def write_workbook(report: Report) -> bytes:
    from xlsxwriter import Workbook

    money = [_Column(f"Lost ({report.currency})", "lost_money", _WHOLE)] if report.price_per_mwh else []
    figures = _figure_columns(money)
    turbine, category = (
        _Column("Turbine", "turbine"),
        _Column("Category", lambda row: CATEGORY_LABELS[row.category]),
    )
    lost = [
        _Column("Stopped (h)", "stopped_hours", _HOURS),
        _Column("Lost (MWh)", "lost_mwh", _ENERGY),
        *money,
    ]
    logged = [_Column("Status code", "code"), _Column("Message", "message")]
    with Workbook(file := io.BytesIO(), {"in_memory": True}) as book:
        sheets = _Sheets(book, report.timezone)
        sheets.summary(report, figures)
        sheets.table("Turbines", [turbine, *figures], report.turbines)
        sheets.table("Months", [_Column("Month", "month"), *figures], report.months)
        sheets.table("Causes", [category, *logged, _Column("Count", "count", _WHOLE), *lost], report.causes)
        sheets.table("Stops", [turbine, *_span(), category, *lost, *logged, *_STOP_DETAILS], report.stops)
        sheets.table("Open alerts", [turbine, *_span(), *_ALERT_DETAILS], report.open_alerts)
        sheets.table("Repairs", [turbine, *_REPAIR_DETAILS], report.repairs)
        sheets.table("Data quality", [turbine, *_QUALITY], report.turbines)
    return file.getvalue()


def _span() -> list[_Column]:
    return [_Column("From", "starts_at", _TIME), _Column("Until", "ends_at", _TIME)]


def _part(field: str, key: str) -> Callable[[Any], Any]:
    return lambda row: getattr(row, field)[key]


def _figure_columns(money: list[_Column]) -> list[_Column]:
    return [
        _Column("Potential (MWh)", "potential_mwh", _ENERGY),
        _Column("Produced (MWh)", "produced_mwh", _ENERGY),
        _Column("Lost (MWh)", "total_lost_mwh", _ENERGY),
        *money,
        _Column("Time availability", "time_availability", _SHARE),
        _Column("Production availability", "production_availability", _SHARE),
        _Column("Technical time availability", "technical_time_availability", _SHARE),
        _Column("Technical production availability", "technical_production_availability", _SHARE),
        _Column("Data availability", "data_availability", _SHARE),
        _Column("Mean wind (m/s)", "mean_wind_speed", _HOURS),
        *(
            _Column(f"{label} (MWh)", _part("lost_mwh", key), _ENERGY)
            for key, label in CATEGORY_LABELS.items()
        ),
    ]


_STOP_DETAILS = [
    _Column("Potential from", lambda stop: stop.potential_from and stop.potential_from.replace("_", " ")),
    _Column("Alerts", lambda stop: ", ".join(str(alert.id) for alert in stop.alerts)),
    _Column("Logbook", lambda stop: "; ".join(stop.logbook)),
    _Column("Moved by", lambda stop: stop.moved and stop.moved.author),
    _Column("Reason", lambda stop: stop.moved and stop.moved.reason),
]
_ALERT_DETAILS = [
    _Column("Alert", "id", "0"),
    *(
        _Column(field.capitalize(), field)
        for field in ("severity", "kind", "state", "status", "assignee", "title", "summary")
    ),
]
_REPAIR_DETAILS = [
    _Column("Time", "at", _TIME),
    _Column("Component", "component"),
    _Column("Remarks", "remarks"),
    _Column("Alert", "alert_id", "0"),
]
_QUALITY = [
    _Column("Data availability", "data_availability", _SHARE),
    _Column("Unknown (h)", "unknown_hours", _HOURS),
    _Column("Repeated or impossible rows (h)", "doubtful_hours", _HOURS),
    _Column("Produced in those (MWh)", "doubtful_mwh", _ENERGY),
    _Column("Potential from neighbours (h)", _part("potential_hours", "neighbours"), _HOURS),
    _Column("From neighbours and own wind (h)", _part("potential_hours", "neighbours_and_wind"), _HOURS),
    _Column("From own curve (h)", _part("potential_hours", "own_curve"), _HOURS),
    _Column("From the controller (h)", _part("potential_hours", "controller"), _HOURS),
    _Column("No potential (h)", _part("potential_hours", "none"), _HOURS),
]


def _side(number_format: str) -> str:
    return "left" if number_format in ("@", _TIME) else "right"


class _Sheets:
    def __init__(self, book: Any, zone: str) -> None:
        self.book, self.zone = book, ZoneInfo(zone)
        heading = {"bold": True, "text_wrap": True, "valign": "top", "bottom": 1, "bg_color": "#EEF0F3"}
        self.headings = {
            side: book.add_format(heading | {"align": side, "indent": 1}) for side in ("left", "right")
        }
        self.formats = {
            each: book.add_format({"num_format": each, "align": _side(each), "indent": 1})
            for each in ("@", "0", _ENERGY, _HOURS, _WHOLE, _SHARE, _TIME)
        }

    def summary(self, report: Report, figures: list[_Column]) -> None:
        sheet = self._sheet("Summary")
        lines: list[tuple[str, Any, str]] = [
            ("Farm", report.farm + " (simulated)" * report.simulated, "@"),
            *([] if report.turbine is None else [("Turbine", report.turbine, "@")]),
            ("Period", period_name(report.start, report.end, report.timezone), "@"),
            ("Time zone", report.timezone, "@"),
            ("Made", report.created_at, _TIME),
            *(
                [(f"Price ({report.currency}/MWh)", report.price_per_mwh, _ENERGY)]
                if report.price_per_mwh
                else []
            ),
            *((column.title, column.of(report.total), column.number_format) for column in figures),
            *(("Note", note, "@") for note in report.notes),
        ]
        label = self.book.add_format({"bold": True})
        for row, (title, value, number_format) in enumerate(lines):
            sheet.write_string(row, 0, title, label)
            self._write(sheet, row, 1, value, number_format)
        sheet.set_column(0, 0, 34)
        sheet.set_column(1, 1, 20)
        sheet.set_column(2, 2, 120)  # for the notes to run into

    def table(self, name: str, columns: Sequence[_Column], rows: Sequence[Any]) -> None:
        sheet = self._sheet(name)
        for place, column in enumerate(columns):
            sheet.write_string(0, place, column.title, self.headings[_side(column.number_format)])
            values = [column.of(row) for row in rows]
            for row, value in enumerate(values, start=1):
                self._write(sheet, row, place, value, column.number_format)
            texts = [*column.title.split(), *(value for value in values if isinstance(value, str))]
            least = 19 if column.number_format == _TIME else 14
            sheet.set_column(place, place, min(max(least, max(map(len, texts)) + 4), _WIDEST))
        sheet.set_row(0, 48)
        sheet.freeze_panes(1, 1)
        sheet.autofilter(0, 0, len(rows), len(columns) - 1)
        sheet.repeat_rows(0)

    def _sheet(self, name: str) -> Any:
        sheet = self.book.add_worksheet(name)
        sheet.set_landscape()
        sheet.set_paper(9)  # A4
        sheet.fit_to_pages(1, 0)
        return sheet

    def _write(self, sheet: Any, row: int, column: int, value: Any, number_format: str) -> None:
        style = self.formats[number_format]
        if isinstance(value, str):
            # XlsxWriter takes "<r>…</r>" for its own markup of rich text, and would not escape it.
            sheet.write_string(row, column, f"{value} " if value.startswith("<r>") else str(value), style)
        elif isinstance(value, datetime):
            sheet.write_datetime(row, column, value.astimezone(self.zone).replace(tzinfo=None), style)
        elif value is not None:
            sheet.write_number(row, column, value, style)
