"""Model versions, and what the next training learns from."""

from typing import Annotated

import typer

from app.cli.options import AsJson, FarmName, OnlyTurbine, TurbineName
from app.cli.output import print_json, print_table, say
from app.errors import InvalidInputError
from app.times import format_time, parse_time

commands = typer.Typer(
    help="Model versions, reference periods, exclusions and sensitivity.", no_args_is_help=True
)


@commands.command("list")
def list_command(farm: FarmName, turbine: OnlyTurbine = None, as_json: AsJson = False) -> None:
    """List model versions with their validation figures."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, select_turbines
    from app.monitoring.training.models import list_versions

    with open_database().reading() as session:
        turbines = select_turbines(session, get_farm(session, farm), turbine)
        versions = [(each.name, version) for each in turbines for version in list_versions(session, each)]
    if as_json:
        shown = (
            "number",
            "active",
            "created_at",
            "periods",
            "sensors",
            "dropped",
            "settings",
            "validation",
            "origin",
        )
        print_json(
            [{"turbine": name} | {key: getattr(item, key) for key in shown} for name, item in versions]
        )
        return
    print_table(
        ["Turbine", "Version", "From", "Until", "Sensors", "Held-out RMSE"],
        (
            [
                name,
                f"{item.number} (active)" if item.active else item.number,
                format_time(item.trained_from),
                format_time(item.trained_until),
                len(item.sensors),
                f"{item.validation['held_out_rmse']:.3f}" if item.has_autoencoder else item.origin,
            ]
            for name, item in versions
        ),
    )


@commands.command()
def activate(version: int, farm: FarmName, turbine: TurbineName) -> None:
    """Make an earlier version the active one."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, get_turbine
    from app.monitoring.training import models

    with open_database().writing() as session:
        models.activate(session, get_turbine(session, get_farm(session, farm), turbine), version)
    say(f"Version {version} is active. The next scoring uses it.")


@commands.command()
def periods(
    farm: FarmName,
    given: Annotated[
        list[str] | None, typer.Argument(metavar="[START/END]...", help="None clears them.")
    ] = None,
    turbine: OnlyTurbine = None,
) -> None:
    """Set the reference periods that `train` uses when it is given no range."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, select_turbines
    from app.monitoring.training.reference import set_periods

    parsed = []
    for text in given or []:
        start, slash, end = text.partition("/")
        if not slash:
            raise InvalidInputError(f'"{text}" is not a period. Write 2024-01-01/2024-07-01.')
        parsed.append((parse_time(start), parse_time(end)))
    with open_database().writing() as session:
        for each in select_turbines(session, get_farm(session, farm), turbine):
            set_periods(session, each, parsed)
    say("Saved. Run `rotorwatch train` to use them." if parsed else "Cleared the reference periods.")


@commands.command()
def exclude(
    farm: FarmName,
    sensors: Annotated[
        list[str] | None, typer.Argument(metavar="[SENSOR]...", help="None clears them.")
    ] = None,
    turbine: OnlyTurbine = None,
) -> None:
    """Set the sensors that models leave out."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, select_turbines
    from app.monitoring.training.reference import set_excluded_sensors

    with open_database().writing() as session:
        for each in select_turbines(session, get_farm(session, farm), turbine):
            set_excluded_sensors(session, each, sensors or [])
    say("Saved. Run `rotorwatch train` for it to take effect.")


@commands.command()
def sensitivity(value: float, farm: FarmName) -> None:
    """Set the farm's sensitivity. At 2, a deviation half as large raises an alert; the default is 1."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm
    from app.monitoring.training.reference import set_sensitivity

    with open_database().writing() as session:
        set_sensitivity(session, get_farm(session, farm), value)
    say("Saved. The next scoring applies it to the scored history too.")


@commands.command("standstill-hours")
def standstill_hours(hours: float, farm: FarmName) -> None:
    """Set the hours of usable wind after which a stop is an alert. The default is 6."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm
    from app.monitoring.training.reference import set_alerting

    with open_database().writing() as session:
        set_alerting(session, get_farm(session, farm), standstill_hours=hours)
    say("Saved. The next scoring applies it to the scored history too.")


@commands.command()
def changes(farm: FarmName, turbine: OnlyTurbine = None, as_json: AsJson = False) -> None:
    """List what Rotorwatch has changed unasked: new baselines, and borrowed or grown models."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, select_turbines
    from app.monitoring.renewal.changes import list_changes

    with open_database().reading() as session:
        turbines = select_turbines(session, get_farm(session, farm), turbine)
        found = [(each.name, change) for each in turbines for change in list_changes(session, each)]
    if as_json:
        print_json([{"turbine": name} | change.model_dump(mode="json") for name, change in found])
        return
    print_table(
        ["Turbine", "Id", "From (UTC)", "Change"],
        (
            [name, each.id, f"{each.at:%Y-%m-%d}", f"{'Undone: ' * each.undone}{each.title}. {each.reason}"]
            for name, each in found
        ),
    )


@commands.command()
def undo(
    change: Annotated[str, typer.Argument(help="Its id, from `model changes`.")],
    farm: FarmName,
    turbine: TurbineName,
) -> None:
    """Undo an automatic change."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, get_turbine
    from app.monitoring.renewal.changes import undo_change

    with open_database().writing() as session:
        undone = undo_change(session, get_turbine(session, get_farm(session, farm), turbine), change)
    say(f"Undone: {undone.title}. The next scoring goes without it.")


@commands.command()
def grow(farm: FarmName, turbine: TurbineName) -> None:
    """Add the time since its reference period to a turbine's model, and let it grow by itself from then on."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, get_turbine
    from app.monitoring.renewal.growing import grow_as_proposed

    database = open_database()
    with database.reading() as session:
        turbine_id = get_turbine(session, get_farm(session, farm), turbine).id
    say(f"Version {grow_as_proposed(database, turbine_id).number} is active. The next scoring uses it.")


@commands.command()
def automatic(farm: FarmName, adapts: Annotated[bool, typer.Option("--on/--off")]) -> None:
    """Switch a farm's automatic changes on or off. Those that have been made stay."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm
    from app.monitoring.renewal.changes import set_adapts

    with open_database().writing() as session:
        set_adapts(session, get_farm(session, farm), adapts)
    say(f"Automatic changes are {'on' if adapts else 'off'}.")
