"""Reading and steering the LASSO sensor models."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.fleet import farm_session
from app.cli.options import AsJson, End, FarmName, Start, TurbineName
from app.cli.output import print_json, print_table, say
from app.errors import InvalidInputError
from app.times import format_time

if TYPE_CHECKING:
    from app.monitoring.sensor_models.schemas import FlagOut, PredictorOut, SensorModelOut

virtual_sensor_commands = typer.Typer(
    help="Compute signals by a formula, or sum redundant components for the sensor models.",
    no_args_is_help=True,
)

Target = Annotated[str | None, typer.Option("--target", help="Only the models of this sensor.")]
Flagged = Annotated[
    bool,
    typer.Option("--flagged", help="Print the flagged sensors instead, by default of the last two weeks."),
]
Discard = Annotated[
    tuple[str, str] | None, typer.Option("--discard", metavar="TARGET LEAD", help="Stop using a model.")
]
Restore = Annotated[
    tuple[str, str] | None, typer.Option("--restore", metavar="TARGET LEAD", help="Use it again.")
]
Name = Annotated[str, typer.Argument(help="The virtual sensor's name.")]


def sensor_models_command(
    farm: FarmName,
    turbine: TurbineName,
    target: Target = None,
    flagged: Flagged = False,
    start: Start = None,
    end: End = None,
    discard: Discard = None,
    restore: Restore = None,
    as_json: AsJson = False,
) -> None:
    """Print a turbine's LASSO sensor models, or the sensors that they flag."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, get_sensor, get_turbine, name_key
    from app.monitoring.sensor_models.catalogue import open_catalogue, set_discarded
    from app.monitoring.sensor_models.opinion import update_second_opinions
    from app.monitoring.sensor_models.review import find_flags, review_range

    if (start or end) and not flagged:
        raise InvalidInputError(
            "--start and --end choose the range for --flagged. Add it, or leave them out."
        )
    changes = [(key, discarded) for key, discarded in ((discard, True), (restore, False)) if key]
    database = open_database()
    for key, discarded in changes:
        with database.writing() as session:
            found = get_turbine(session, get_farm(session, farm), turbine)
            set_discarded(session, found, target=key[0], lead=key[1], discarded=discarded)
        update_second_opinions(database, found.id, renew=True)
        target = target or key[0]
    with database.reading() as session:
        found_farm = get_farm(session, farm)
        found = get_turbine(session, found_farm, turbine)
        catalogue = open_catalogue(session, found)
        if target is not None and name_key(target) not in map(name_key, catalogue.learned.sums):
            target = catalogue.modelled_as(get_sensor(session, found_farm, target).name)
        if flagged:
            flags = find_flags(session, review_range(session, catalogue, start, end))
            flags = [flag for flag in flags if target is None or name_key(flag.sensor) == name_key(target)]
            (print_json if as_json else _print_flags)(flags)
        else:
            (print_json if as_json else _print_models)(catalogue.describe(target=target))


def _print_models(models: list["SensorModelOut"]) -> None:
    rows = [
        (
            model.target,
            model.lead,
            f"{model.r2:.3f}",
            ", ".join(map(_term, model.predictors[:3])),
            len(model.predictors),
        )
        for model in models
    ]
    print_table(["Target", "Lead", "R²", "Weightiest terms", "Terms"], rows)


def _term(predictor: "PredictorOut") -> str:
    name = (
        predictor.sensor if predictor.transform == "linear" else f"{predictor.transform}({predictor.sensor})"
    )
    return f"{predictor.weight:+.2f} {name}" + (
        f" {predictor.lag_minutes} min ago" if predictor.lag_minutes else ""
    )


def _print_flags(flags: list["FlagOut"]) -> None:
    if not flags:
        say("No sensor is flagged in the scored part of this range.")
        return
    rows = [
        (
            flag.sensor,
            format_time(flag.since) + (" or earlier" if flag.or_earlier else ""),
            "ongoing" if flag.ongoing else format_time(flag.until),
            "broken" if flag.defective or flag.deviation is None else f"{flag.deviation:+.3g} {flag.unit}",
            len(flag.hints),
        )
        for flag in flags
    ]
    print_table(["Sensor", "Since", "Until", "Deviation", "Hints"], rows)


@virtual_sensor_commands.command("add")
def add_command(
    name: Name,
    parts: Annotated[list[str] | None, typer.Argument(metavar="[SENSOR...]")] = None,
    farm: FarmName = ...,  # type: ignore[assignment]
    formula: Annotated[str | None, typer.Option(help='Such as "Bear_A - Bear_B".')] = None,
    unit: Annotated[str, typer.Option(help="Of a formula. By default the one that its sensors share.")] = "",
) -> None:
    """Add a signal that is computed by --formula, or have the sensor models use the sum of some sensors."""
    from app.monitoring.upkeep.computed_signals import add_virtual

    with farm_session(farm, writing=True) as (session, found):
        add_virtual(session, found, name=name, parts=parts or [], formula=formula, unit=unit)
    use = "It can be drawn, exported and used in rules now. " if formula else ""
    say(f"Added {name}. {use}Run `rotorwatch train` to learn its models.")


@virtual_sensor_commands.command("remove")
def remove_command(name: Name, farm: FarmName) -> None:
    """Remove a computed signal with its values, or a sum."""
    from app.monitoring.upkeep.computed_signals import remove_virtual

    with farm_session(farm, writing=True) as (session, found):
        remove_virtual(session, found, name)
    say(f"Removed {name}. Run `rotorwatch train` to learn the models without it.")


@virtual_sensor_commands.command("list")
def list_command(farm: FarmName, as_json: AsJson = False) -> None:
    """Print a farm's computed signals and sums."""
    from app.monitoring.upkeep.computed_signals import list_virtual

    with farm_session(farm) as (session, found):
        listed = list_virtual(session, found)
    if as_json:
        print_json([each.model_dump(exclude_none=True) for each in listed])
    else:
        rows = [(each.name, each.formula or " + ".join(each.parts)) for each in listed]
        print_table(["Name", "Formula or sum"], rows)
