"""Commands for a farm's SQL sources."""

import sys
from contextlib import closing
from datetime import datetime
from typing import Annotated

import typer

from app.cli import importing
from app.cli.fleet import farm_session
from app.cli.options import AsJson, FarmName, time_option
from app.cli.output import print_json, print_table, say
from app.errors import InvalidInputError
from app.ingest.statements import parse_columns
from app.times import format_time

commands = typer.Typer(help="Read a SCADA server's SQL tables on a schedule.", no_args_is_help=True)


@commands.command("add")
def add_source(
    name: str,
    farm: FarmName,
    time_column: Annotated[str, typer.Option(help="The column by which new rows are found.")],
    url: Annotated[
        str | None,
        typer.Option(envvar="ROTORWATCH_SOURCE_URL", help="A SQLAlchemy URL. Asked for if it is not given."),
    ] = None,
    table: Annotated[str | None, typer.Option(help="A table or view, perhaps as schema.name.")] = None,
    query: Annotated[str | None, typer.Option(help="One SELECT, in place of --table.")] = None,
    start: Annotated[datetime | None, time_option("--start", "Leave out older rows.")] = None,
    every_seconds: int = 60,
    lookback_hours: Annotated[int, typer.Option(help="How far back each read looks for changes.")] = 6,
    turbine: importing.FileTurbine = None,
    timezone: importing.Timezone = None,
    stamps: importing.Stamps = None,
    kind: importing.Kind = None,
    column: importing.Columns = None,
    whole_farm: importing.WholeFarm = False,
    new_turbines: importing.NewTurbines = False,
    dry_run: Annotated[bool, typer.Option("--dry-run", help="Only show the preview.")] = False,
    as_json: AsJson = False,
) -> None:
    """Preview a table or query, then have the worker read it. Replaces a source of the same name."""
    from app.database.connection import open_database
    from app.fleet.configuration import create_farm
    from app.fleet.farms import find_farm
    from app.imports.sql.sources import SourceSettings, save_source, try_source
    from app.ingest.results import ReadOptions

    if (table is None) == (query is None):
        raise InvalidInputError("Pass either --table or --query.")
    if url is None and not sys.stdin.isatty():
        raise InvalidInputError("Pass --url, or set ROTORWATCH_SOURCE_URL.")
    options = ReadOptions(
        turbine,
        timezone,
        stamps=stamps,
        kind=kind,
        columns=parse_columns(column or ()),
        whole_farm=whole_farm,
        new_turbines=new_turbines,
    )
    address = url or typer.prompt("The database's URL", hide_input=True, err=True)
    settings = SourceSettings(
        name, address, table or query or "", time_column, options, every_seconds, lookback_hours, start
    )
    with closing(open_database()) as database:
        preview = try_source(database, farm, settings)
        if not dry_run:
            with database.writing() as session:
                save_source(
                    session,
                    find_farm(session, farm) or create_farm(session, farm),
                    settings,
                    preview,
                    active=True,
                )
    (print_json if as_json else importing.print_import_report)(preview)
    say(
        "That is a preview of the newest rows."
        + " A worker now reads them all, and keeps reading." * (not dry_run)
    )


@commands.command("list")
def list_sources(farm: FarmName, as_json: AsJson = False) -> None:
    """List a farm's sources, and when each last succeeded."""
    from app.imports.sql import sources

    with farm_session(farm) as (session, found):
        listed = [sources.SourceOut.of(each, found) for each in sources.list_sources(session, found)]
    if as_json:
        return print_json(listed)
    rows = (
        (
            each.name,
            each.url,
            each.state,
            format_time(each.succeeded_at) if each.succeeded_at else "never",
            each.error or each.note,
        )
        for each in listed
    )
    return print_table(("Source", "Address", "State", "Last success", "Outcome"), rows)


@commands.command("read")
def read_source(
    name: str,
    farm: FarmName,
    again: Annotated[bool, typer.Option("--again", help="All of it, from its start.")] = False,
) -> None:
    """Read a source now, without waiting for a worker. This also starts one that is paused."""
    from app.database.connection import open_database
    from app.imports.sql import reading, sources

    with farm_session(farm, writing=True) as (session, found):
        sources.set_active(source := sources.get_source(session, found, name), True, from_the_start=again)
    with closing(open_database()) as database:
        while True:
            reading.read_source(database, source.id)
            with database.reading() as session:
                source = sources.get_source(session, found, name)
            if source.error:
                raise InvalidInputError(source.error)
            if source.resume_at is None or not source.active:
                break
            say(f"Read up to {format_time(source.resume_at)}")
    print(f'Source "{source.name}" is up to date.')


@commands.command("pause")
def pause_source(name: str, farm: FarmName) -> None:
    """Stop reading a source, until `sources read`."""
    from app.imports.sql import sources

    with farm_session(farm, writing=True) as (session, found):
        sources.set_active(sources.get_source(session, found, name), False)
    print(f'Source "{name}" is paused.')


@commands.command("remove")
def remove_source(name: str, farm: FarmName) -> None:
    """Forget a source and its password. What it brought stays."""
    from app.imports.sql import sources

    with farm_session(farm, writing=True) as (session, found):
        session.delete(sources.get_source(session, found, name))
    print(f'Removed source "{name}".')
