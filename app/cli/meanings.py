"""Commands that show and correct what sensors and status codes mean."""

import shlex
from datetime import datetime
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.fleet import Into, Yes, confirm, farm_session
from app.cli.options import AsJson, End, FarmName, OnlyTurbine, Start, time_option
from app.cli.output import print_json, print_table, say
from app.times import format_time
from app.vocabulary import OperatingMode, SensorRole, Statistic

if TYPE_CHECKING:
    from app.fleet.schemas import SensorOut
    from app.fleet.status_log.status_codes import CodeOut

sensor_commands = typer.Typer(help="List and correct units, roles and components.", no_args_is_help=True)
code_commands = typer.Typer(help="List and correct the modes of status codes.", no_args_is_help=True)

_LISTED_EVENTS = 1000
_MODE_HELP = f"One of {', '.join(OperatingMode)}, or notice for a code that says nothing about operation."


@sensor_commands.command("list")
def list_sensors(farm: FarmName, as_json: AsJson = False) -> None:
    """List a farm's sensors."""
    from app.fleet.farms import farm_sensors
    from app.fleet.schemas import SensorOut

    with farm_session(farm) as (session, found):
        sensors = [SensorOut.of(sensor) for sensor in farm_sensors(session, found.id)]
    (print_json if as_json else _print_sensors)(sensors)


@sensor_commands.command("set")
def set_sensor(
    name: str,
    farm: FarmName,
    unit: str | None = None,
    role: SensorRole | None = None,
    statistic: Statistic | None = None,
    component: str | None = None,
    description: str | None = None,
    excluded: Annotated[
        bool | None, typer.Option("--exclude/--include", help="Whether every turbine's models leave it out.")
    ] = None,
) -> None:
    """Correct a sensor. Later imports leave it so.

    The next scoring fits the power and heat models again, and scores the history again.
    The autoencoder follows when you train.
    """
    from app.fleet.farms import get_sensor
    from app.fleet.schemas import SensorOut
    from app.fleet.sensors import SensorChange, correct_sensor

    change = SensorChange(unit, statistic, component, role, description, excluded)
    with farm_session(farm, writing=True) as (session, found):
        correct_sensor(session, found, sensor := get_sensor(session, found, name), change)
    _print_sensors([SensorOut.of(sensor)])


@sensor_commands.command("limits")
def set_limits(
    name: str,
    farm: FarmName,
    alarm: Annotated[float | None, typer.Option(help="In the sensor's unit.")] = None,
    trip: Annotated[float | None, typer.Option(help="In the sensor's unit.")] = None,
    clear: Annotated[bool, typer.Option("--clear", help="Take away those that are not given.")] = False,
) -> None:
    """Show or set the maker's alarm and trip limits, for charts and the forecast."""
    from app.fleet import sensors
    from app.fleet.farms import get_sensor

    with farm_session(farm, writing=True) as (session, found):
        sensor = get_sensor(session, found, name)
        if not clear:
            alarm = sensor.alarm_limit if alarm is None else alarm
            trip = sensor.trip_limit if trip is None else trip
        sensors.set_limits(session, sensor, alarm=alarm, trip=trip)
    limits = ", ".join(
        f"{label.lower()} {value:g} {sensor.unit}".strip() for label, value in sensor.limits.items()
    )
    print(f"{sensor.name}: {limits or 'no limits'}.")


@sensor_commands.command("reset")
def reset_sensor(name: str, farm: FarmName) -> None:
    """Drop a sensor's corrections."""
    from app.fleet import sensors
    from app.fleet.farms import get_sensor
    from app.fleet.schemas import SensorOut

    with farm_session(farm, writing=True) as (session, found):
        sensors.reset_sensor(session, found, sensor := get_sensor(session, found, name))
    _print_sensors([SensorOut.of(sensor)])


@sensor_commands.command("breaks")
def list_breaks(farm: FarmName, as_json: AsJson = False) -> None:
    """List sensors whose unit or name seems to have changed, each with the command that mends it."""
    from app.fleet.sensor_breaks import farm_breaks

    with farm_session(farm) as (session, found):
        breaks = farm_breaks(session, found)
    if as_json:
        return print_json(breaks)
    rows = (
        (
            each.turbine,
            each.fact,
            shlex.join(["rotorwatch", "sensors", *each.arguments, "--farm", found.name]),
        )
        for each in breaks
    )
    return print_table(("Turbine", "Break", "To mend it"), rows)


@sensor_commands.command("convert")
def convert_sensor(
    name: str,
    farm: FarmName,
    unit: Annotated[str, typer.Option("--from", help="The unit in which its values came.")],
    start: Annotated[datetime, time_option("--start", "The first that came so.")],
    end: End = None,
    turbine: OnlyTurbine = None,
    yes: Yes = False,
) -> None:
    """Convert values to the sensor's unit. Without --end, also those that come later."""
    from app.fleet.farms import get_sensor, select_turbines
    from app.imports import mending

    confirm(f"Convert {name} of {turbine or 'every turbine'} from {unit}", yes)
    with farm_session(farm, writing=True) as (session, found):
        sensor, turbines = get_sensor(session, found, name), select_turbines(session, found, turbine)
        converted = mending.convert_sensor(session, found, sensor, turbines, unit=unit, start=start, end=end)
    print(converted.summary)


@sensor_commands.command("join")
def join_sensors(name: str, into: Into, farm: FarmName, yes: Yes = False) -> None:
    """Join a column to the sensor that it took over from."""
    from app.fleet.farms import get_sensor
    from app.imports import mending

    confirm(f"Join {name} to {into}", yes)
    with farm_session(farm, writing=True) as (session, found):
        source, target = get_sensor(session, found, name), get_sensor(session, found, into)
        joined = mending.join_sensors(session, found, source, into=target)
    print(joined.summary)


@code_commands.command("list")
def list_codes(farm: FarmName, as_json: AsJson = False) -> None:
    """List a farm's status codes, the most frequent first."""
    from app.fleet.status_log import status_codes

    with farm_session(farm) as (session, found):
        codes = status_codes.list_codes(session, found)
    (print_json if as_json else _print_codes)(codes)


@code_commands.command("set")
def set_code(code: str, mode: Annotated[str, typer.Argument(help=_MODE_HELP)], farm: FarmName) -> None:
    """Say which operating mode a code stands for. Scoring then becomes due again."""
    from app.fleet.status_log import status_codes

    chosen = status_codes.parse_mode(mode)
    with farm_session(farm, writing=True) as (session, found):
        status_codes.set_mode(session, found, code, chosen)
        changed = status_codes.describe_code(session, found, code)
    _print_codes([changed])


@code_commands.command("reset")
def reset_code(code: str, farm: FarmName) -> None:
    """Go back to the proposed mode."""
    from app.fleet.status_log import status_codes

    with farm_session(farm, writing=True) as (session, found):
        status_codes.reset_mode(session, found, code)
    print(f'Code "{code}" has its proposed mode again.')


def events(
    farm: FarmName,
    turbine: OnlyTurbine = None,
    start: Start = None,
    end: End = None,
    routine: Annotated[
        bool, typer.Option(help="Also messages that neither stop nor limit a turbine.")
    ] = True,
    as_json: AsJson = False,
) -> None:
    """List status events, oldest first."""
    from app.fleet.farms import select_turbines
    from app.fleet.status_log.notable_events import list_events

    with farm_session(farm) as (session, found):
        turbines = select_turbines(session, found, turbine)
        listed = list_events(session, turbines, start=start, end=end, routine=routine)
    if as_json:
        return print_json(listed)
    rows = (
        (
            each.turbine,
            format_time(each.starts_at),
            format_time(each.ends_at) if each.ends_at else "",
            each.mode or "notice",
            each.code,
            each.message,
        )
        for each in listed[-_LISTED_EVENTS:]
    )
    print_table(("Turbine", "Start", "End", "Mode", "Code", "Message"), rows)
    if len(listed) > _LISTED_EVENTS:
        say(
            f"The last {_LISTED_EVENTS:,} of {len(listed):,} events. Narrow them with --end, or take all with --json."
        )
    return None


def _print_sensors(sensors: list["SensorOut"]) -> None:
    rows = (
        (
            each.name,
            each.unit,
            each.statistic,
            each.component,
            each.role,
            ", ".join(each.corrected),
            "yes" * each.excluded,
        )
        for each in sensors
    )
    print_table(("Sensor", "Unit", "Statistic", "Component", "Role", "Corrected", "Excluded"), rows)


def _print_codes(codes: list["CodeOut"]) -> None:
    rows = (
        (
            each.code,
            each.mode or "notice",
            "set" if each.corrected else "proposed",
            each.effect or "",
            each.events,
            each.message,
        )
        for each in codes
    )
    print_table(("Code", "Mode", "Origin", "Effect", "Events", "Message"), rows)
