"""A report as a file: JSON, one HTML file that prints well, or a workbook."""

import re
from dataclasses import dataclass
from datetime import datetime
from functools import cache
from zoneinfo import ZoneInfo

from jinja2 import Environment, FileSystemLoader, StrictUndefined
from markupsafe import Markup
from pydantic_core import to_json

from app.fleet.status_log.labels import code_parts
from app.ledger.periods import period_name
from app.reports import drawing
from app.reports.report import Report
from app.reports.stops import CATEGORY_LABELS
from app.reports.workbook import write_workbook
from app.resources import resource_folder
from app.text import html_without_overrides
from app.times import local_day
from app.vocabulary import ReportFormat

MEDIA_TYPES = {
    ReportFormat.JSON: "application/json",
    ReportFormat.HTML: "text/html; charset=utf-8",
    ReportFormat.XLSX: "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet",
}


@dataclass(frozen=True)
class Document:
    name: str
    media_type: str
    content: bytes


def document_of(report: Report, kind: ReportFormat) -> Document:
    if kind is ReportFormat.JSON:
        content = to_json(report, indent=2, inf_nan_mode="null") + b"\n"
    elif kind is ReportFormat.HTML:
        content = html_without_overrides(_html(report)).encode()
    else:
        content = write_workbook(report)
    names = [_for_a_file_name(report.farm) or "farm"]
    if report.turbine is not None:
        names.append(_for_a_file_name(report.turbine) or "turbine")
    day = local_day(report.start, report.timezone)
    return Document(f"{'-'.join(names)}-{day}.{kind}", MEDIA_TYPES[kind], content)


def fixed(value: float | None, decimals: int = 1, unit: str = "") -> str:
    """With the same decimals all down a column."""
    if value is None:
        return "–"
    return f"{round(value, decimals) + 0:,.{decimals}f}".replace("-", "−") + (f"\u00a0{unit}" if unit else "")


def share(value: float | None) -> str:
    """Only a whole one reads 100."""
    return fixed(None if value is None else value * 100 if value >= 1 else min(value * 100, 99.9), 1, "%")


def _for_a_file_name(name: str) -> str:
    return re.sub(r"[^\w-]+", "-", name).strip("-")[:50]


def _html(report: Report) -> str:
    def when(moment: datetime) -> str:
        local = moment.astimezone(ZoneInfo(report.timezone))
        return f"{local.day} {local:%b %Y, %H:%M}"

    names = [each.turbine for each in report.turbines]
    unknown = [each.turbine for each in report.turbines if each.time_availability is None]
    return (
        _templates()
        .get_template("production/report.html")
        .render(
            report=report,
            period=period_name(report.start, report.end, report.timezone),
            waterfall=drawing.waterfall(report.total),
            timeline=drawing.timeline(
                names, report.stops, report.start, report.end, report.timezone, unknown=unknown
            ),
            styles=Markup(
                (resource_folder("frontend") / "static/css/production.css").read_text(encoding="utf-8")
            ),
            when=when,
        )
    )


@cache
def _templates() -> Environment:
    loader = FileSystemLoader(resource_folder("frontend") / "templates")
    templates = Environment(
        loader=loader, autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    templates.filters.update(fixed=fixed, share=share, code_parts=code_parts)
    templates.globals.update(CATEGORY_LABELS=CATEGORY_LABELS)
    return templates
