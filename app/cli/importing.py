"""Getting data in and out."""

import gc
import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Literal

import typer

from app.cli.options import AsJson, End, FarmName, Start, TurbineName
from app.cli.output import print_json
from app.ingest.statements import Meaning, StatedKind, parse_columns
from app.vocabulary import Averaging

if TYPE_CHECKING:
    from app.imports.importing import Source
    from app.imports.report import ImportReport

Files = Annotated[
    list[Path], typer.Argument(metavar="FILE...", help="CSV, xlsx or Parquet files, archives or folders.")
]
FileTurbine = Annotated[
    str | None,
    typer.Option(
        "--turbine", help="The turbine of a file that names none. In other files, only this turbine."
    ),
]
Timezone = Annotated[
    str | None,
    typer.Option(
        "--timezone", help="The zone of stamps that carry none, such as Europe/Paris. Default: the farm's."
    ),
]
DayFirst = Annotated[
    bool | None,
    typer.Option(
        "--day-first/--month-first", help="How to read a date such as 03/04/2024.", show_default=False
    ),
]
Stamps = Annotated[
    Literal["start", "end"] | None, typer.Option("--stamps", help="Which end of its interval a stamp marks.")
]
Encoding = Annotated[str | None, typer.Option("--encoding", help="The text encoding, such as cp1250.")]
Decimal = Annotated[Literal[".", ","] | None, typer.Option("--decimal", help="The decimal mark.")]
Kind = Annotated[
    StatedKind | None,
    typer.Option(
        "--kind", help="What the table holds. The farm remembers it for such tables; auto forgets it."
    ),
]
Columns = Annotated[
    list[str] | None,
    typer.Option(
        "--column", metavar="NAME=MEANING", help=f"Repeat it. Remembered too. Meanings: {', '.join(Meaning)}."
    ),
]
WholeFarm = Annotated[bool, typer.Option("--whole-farm", help="Events that name no turbine apply to all.")]
FirstDay = Annotated[
    datetime | None,
    typer.Option(
        "--first-day",
        formats=["%Y-%m-%d"],
        metavar="DATE",
        help="The date of day 1, where a file counts days.",
    ),
]
NewTurbines = Annotated[bool, typer.Option("--new-turbines", help="Take new turbines, however unlikely.")]
AnyTime = Annotated[bool, typer.Option("--any-time", help="Take rows from before 1990 or from the future.")]


def import_command(
    files: Files,
    farm: FarmName,
    turbine: FileTurbine = None,
    timezone: Timezone = None,
    day_first: DayFirst = None,
    stamps: Stamps = None,
    encoding: Encoding = None,
    decimal: Decimal = None,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Give the report, and store nothing.")] = False,
    as_json: AsJson = False,
    kind: Kind = None,
    column: Columns = None,
    whole_farm: WholeFarm = False,
    first_day: FirstDay = None,
    new_turbines: NewTurbines = False,
    any_time: AnyTime = False,
) -> None:
    """Store signals, status logs, logbooks, layouts, sensor descriptions and makers' power curves."""
    from app.database.connection import open_database
    from app.imports.importing import run_import

    sources = file_sources(
        files,
        turbine,
        timezone,
        day_first,
        stamps,
        encoding,
        decimal,
        kind=kind,
        column=column,
        whole_farm=whole_farm,
        first_day=first_day,
        new_turbines=new_turbines,
        any_time=any_time,
    )
    gc.freeze()  # spares full collections a walk through every library
    sys.setswitchinterval(0.0002)  # the threads that parse, pack and store need the GIL often, for a moment
    report = run_import(open_database(), sources, farm=farm, dry_run=dry_run)
    if as_json:
        print_json(report)
    else:
        print_import_report(report)


def export_command(
    farm: FarmName,
    turbine: TurbineName,
    start: Start = None,
    end: End = None,
    every: Annotated[Averaging | None, typer.Option(help="Give means over each hour or day.")] = None,
) -> None:
    """Write a turbine's signals to standard output as CSV."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, get_turbine
    from app.fleet.store.exporting import export_turbine

    with open_database().reading() as session:
        found = get_turbine(session, get_farm(session, farm), turbine)
        sys.stdout.buffer.writelines(export_turbine(session, found, start=start, end=end, every=every))
    sys.stdout.buffer.flush()


def file_sources(
    files: Files,
    turbine: FileTurbine,
    timezone: Timezone,
    day_first: DayFirst,
    stamps: Stamps,
    encoding: Encoding,
    decimal: Decimal,
    *,
    kind: Kind = None,
    column: Columns = None,
    whole_farm: WholeFarm = False,
    first_day: FirstDay = None,
    new_turbines: NewTurbines = False,
    any_time: AnyTime = False,
) -> list["Source"]:
    from app.imports.importing import file_source
    from app.ingest.results import ReadOptions

    options = ReadOptions(
        turbine=turbine,
        timezone=timezone,
        day_first=day_first,
        stamps=stamps,
        encoding=encoding,
        decimal=decimal,
        kind=kind,
        columns=parse_columns(column or ()),
        whole_farm=whole_farm,
        first_day=first_day.date() if first_day else None,
        new_turbines=new_turbines,
        any_time=any_time,
    )
    return [file_source(path, options) for path in files]


def print_import_report(report: "ImportReport", *, as_progress: bool = False) -> None:
    """`as_progress` sends it to standard error, for a command whose result is something else."""
    from app.imports.report import report_lines

    for line in report_lines(report):
        # A file's text must not be able to steer the terminal.
        shown = "".join(character if character.isprintable() else " " for character in line)
        print(shown, file=sys.stderr if as_progress else sys.stdout, flush=True)
