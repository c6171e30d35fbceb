"""Commands for farms, turbines and their imports."""

import re
import sys
from collections.abc import Iterator
from contextlib import closing, contextmanager
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.options import AsJson, End, FarmName, OnlyTurbine, Start
from app.cli.output import print_json, print_table
from app.errors import InvalidInputError
from app.times import format_time

if TYPE_CHECKING:
    from sqlalchemy.orm import Session

    from app.fleet.tables import Farm

farm_commands = typer.Typer(help="List, set up, rename, merge and delete farms.", no_args_is_help=True)
turbine_commands = typer.Typer(help="List, place, rename, merge and delete turbines.", no_args_is_help=True)
import_commands = typer.Typer(
    help="List a farm's imports, revert the latest, or delete a span of time.", no_args_is_help=True
)

Zone = Annotated[
    str | None, typer.Option("--timezone", help="For showing times, and for stamps without a zone.")
]
Live = Annotated[
    bool | None, typer.Option("--live/--no-live", help="Whether to expect data up to the present.")
]
_LogOffset = Annotated[
    str | None,
    typer.Option(
        "--log-offset", metavar="MINUTES|auto", help="What to add to the log's times to reach the signals'."
    ),
]
Into = Annotated[
    str, typer.Option("--into", help="The one that stays. Where values differ, its own are kept.")
]
_Force = Annotated[bool, typer.Option("--force", help="Merge turbines even if most of their values differ.")]
Yes = Annotated[bool, typer.Option("--yes", help="Do not ask first.")]


@contextmanager
def farm_session(name: str, *, writing: bool = False) -> Iterator[tuple["Session", "Farm"]]:
    from app.database.connection import open_database
    from app.fleet.farms import get_farm

    with (
        closing(open_database()) as database,
        database.writing() if writing else database.reading() as session,
    ):
        yield session, get_farm(session, name)


@farm_commands.command("list")
def list_farms(as_json: AsJson = False) -> None:
    """List the farms."""
    from app.database.connection import open_database
    from app.fleet import farms
    from app.fleet.schemas import FarmSettings

    with open_database().reading() as session:
        found = [FarmSettings.model_validate(farm) for farm in farms.list_farms(session)]
    if as_json:
        return print_json(found)
    return print_table(
        ("Farm", "Zone", "Live"), ((each.name, each.timezone, _yes(each.live)) for each in found)
    )


@farm_commands.command("create")
def create_farm(name: str, timezone: Zone = None, live: Live = None) -> None:
    """Make an empty farm. An import makes one too, in UTC."""
    from app.database.connection import open_database
    from app.fleet import configuration
    from app.monitoring.upkeep.farm_settings import configure_farm

    with open_database().writing() as session:
        farm = configuration.create_farm(session, name)
        configure_farm(session, farm, timezone=timezone, live=live)
    _print_settings(farm)


@farm_commands.command("set")
def set_farm(name: str, timezone: Zone = None, live: Live = None, log_offset: _LogOffset = None) -> None:
    """Set a farm's time zone, whether it is live, or how far its status log is off its signals."""
    from app.fleet.status_log.lining_up import state_log_offset
    from app.monitoring.upkeep.farm_settings import configure_farm

    with farm_session(name, writing=True) as (session, farm):
        configure_farm(session, farm, timezone=timezone, live=live)
        if log_offset is not None:
            print(state_log_offset(session, farm, _parse_offset(log_offset)))
    _print_settings(farm)


def _parse_offset(text: str) -> int | None:
    if not re.fullmatch(r"auto|[+-]?[0-9]{1,5}", text):
        raise typer.BadParameter("Give whole minutes, such as -60, or auto.", param_hint="--log-offset")
    return None if text == "auto" else int(text)


@farm_commands.command("rename")
def rename_farm(name: str, new_name: str) -> None:
    """Give a farm another name."""
    from app.monitoring.upkeep import merging

    with farm_session(name, writing=True) as (session, farm):
        merging.rename_farm(session, farm, new_name)
    print(f'Farm "{name}" is now "{farm.name}".')


@farm_commands.command("merge")
def merge_farm(name: str, into: Into, yes: Yes = False, force: _Force = False) -> None:
    """Move a farm's turbines into another farm. Turbines of the same name become one."""
    from app.fleet.farms import get_farm
    from app.monitoring.upkeep.merging import describe_merge, merge_farms

    confirm(f'Merge farm "{name}" into "{into}"', yes)
    with farm_session(name, writing=True) as (session, farm):
        disagreements = merge_farms(session, farm, into=get_farm(session, into), force=force)
    print(describe_merge(name, into, disagreements))


@farm_commands.command("delete")
def delete_farm(name: str, yes: Yes = False) -> None:
    """Delete a farm with all its data, models and alerts."""
    from app.monitoring.upkeep import merging

    confirm(f'Delete farm "{name}" with all its data', yes)
    with farm_session(name, writing=True) as (session, farm):
        merging.delete_farm(session, farm)
    print(f'Deleted farm "{farm.name}".')


@turbine_commands.command("list")
def list_turbines(farm: FarmName, as_json: AsJson = False) -> None:
    """List a farm's turbines."""
    from app.fleet import farms
    from app.fleet.schemas import TurbineSettings

    with farm_session(farm) as (session, found):
        turbines = [TurbineSettings.of(turbine) for turbine in farms.list_turbines(session, found)]
    if as_json:
        return print_json(turbines)
    rows = (
        (each.name, ", ".join(each.aliases), each.sensors, _time(each.first_stamp), _time(each.last_stamp))
        for each in turbines
    )
    return print_table(("Turbine", "Also called", "Sensors", "First row", "Last row"), rows)


@turbine_commands.command("set")
def set_turbine(
    name: str,
    farm: FarmName,
    latitude: float | None = None,
    longitude: float | None = None,
    rated_power_kw: float | None = None,
    rotor_diameter_m: float | None = None,
    hub_height_m: float | None = None,
) -> None:
    """Set what a layout file would say about a turbine."""
    from app.fleet.configuration import LAYOUT_RANGES, set_layout
    from app.fleet.farms import get_turbine

    values = (latitude, longitude, rated_power_kw, rotor_diameter_m, hub_height_m)
    given = {field: value for field, value in zip(LAYOUT_RANGES, values, strict=True) if value is not None}
    with farm_session(farm, writing=True) as (session, found):
        set_layout(session, found, turbine := get_turbine(session, found, name), given)
    print_table(("Turbine", turbine.name), ((field, getattr(turbine, field)) for field in LAYOUT_RANGES))


@turbine_commands.command("rename")
def rename_turbine(name: str, new_name: str, farm: FarmName) -> None:
    """Give a turbine another name. Files that use the old one still find it."""
    from app.fleet.farms import get_turbine
    from app.monitoring.upkeep import merging

    with farm_session(farm, writing=True) as (session, found):
        merging.rename_turbine(session, found, turbine := get_turbine(session, found, name), new_name)
    print(f'Turbine "{name}" is now "{turbine.name}".')


@turbine_commands.command("merge")
def merge_turbine(name: str, into: Into, farm: FarmName, yes: Yes = False, force: _Force = False) -> None:
    """Join a turbine that came in under two names."""
    from app.fleet.farms import get_turbine
    from app.monitoring.upkeep.merging import describe_merge, merge_turbines

    confirm(f'Merge turbine "{name}" into "{into}"', yes)
    with farm_session(farm, writing=True) as (session, found):
        source, target = get_turbine(session, found, name), get_turbine(session, found, into)
        disagreements = merge_turbines(session, found, source, into=target, force=force)
    print(describe_merge(source.name, target.name, disagreements))


@turbine_commands.command("delete")
def delete_turbine(name: str, farm: FarmName, yes: Yes = False) -> None:
    """Delete a turbine with all its data, models and alerts."""
    from app.fleet.farms import get_turbine
    from app.monitoring.upkeep import merging

    confirm(f'Delete turbine "{name}" with all its data', yes)
    with farm_session(farm, writing=True) as (session, found):
        merging.delete_turbine(session, found, turbine := get_turbine(session, found, name))
    print(f'Deleted turbine "{turbine.name}".')


@import_commands.command("list")
def list_imports(farm: FarmName, as_json: AsJson = False) -> None:
    """List the last 100 imports that changed something, newest first."""
    from app.fleet.schemas import ImportOut
    from app.imports import reverting

    with farm_session(farm) as (session, found):
        imports = [ImportOut.model_validate(record) for record in reverting.list_imports(session, found)]
    if as_json:
        return print_json(imports)
    rows = ((each.id, _time(each.created_at), ", ".join(each.files), each.summary) for each in imports)
    return print_table(("Import", "Time", "Files", "Result"), rows)


@import_commands.command("revert")
def revert_import(
    farm: FarmName,
    as_json: AsJson = False,
    dry_run: Annotated[
        bool, typer.Option("--dry-run", help="Say what would go, and change nothing.")
    ] = False,
) -> None:
    """Undo the latest import. Run it again to undo the one before."""
    from app.imports import reverting

    with farm_session(farm, writing=not dry_run) as (session, found):
        revert = reverting.describe_revert(session, found)
        if not dry_run:
            reverting.revert_import(session, found, import_id=revert.id)
    if as_json:
        return print_json(revert)
    done = "Dry run, nothing changed. This would revert" if dry_run else "Reverted"
    return print(f"{done} import {revert.id}: {', '.join(revert.files)}.", *revert.consequences, sep="\n")


@import_commands.command("delete-span")
def delete_span(
    farm: FarmName, start: Start = None, end: End = None, turbine: OnlyTurbine = None, yes: Yes = False
) -> None:
    """Delete the signals, status events and logbook entries of a span of time."""
    from app.fleet.farms import select_turbines
    from app.imports import mending

    span = f"from {_time(start) or 'the beginning'} to {_time(end) or 'the end'}"
    confirm(
        f"Delete the data of {turbine or 'every turbine'} {span}",
        yes,
    )
    with farm_session(farm, writing=True) as (session, found):
        deleted = mending.delete_span(
            session, found, select_turbines(session, found, turbine), start=start, end=end
        )
    print(deleted.summary)


def confirm(action: str, confirmed: bool) -> None:
    """Asked before the database is locked, so that nobody waits for the answer but the user."""
    if confirmed:
        return
    if not sys.stdin.isatty():
        raise InvalidInputError(f"{action}? This cannot be undone. Pass --yes to go ahead.")
    typer.confirm(f"{action}? This cannot be undone.", abort=True, err=True)


def _print_settings(farm: "Farm") -> None:
    print(f'Farm "{farm.name}" is in the zone {farm.timezone}, and is {"live" if farm.live else "not live"}.')


def _yes(flag: bool) -> str:
    return "yes" if flag else "no"


def _time(moment: datetime | None) -> str:
    return format_time(moment) if moment else ""
