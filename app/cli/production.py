"""Commands for production, losses and availability."""

import sys
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.fleet import farm_session
from app.cli.options import AsJson, End, FarmName, OnlyTurbine, Start, TurbineName, time_option
from app.cli.output import print_json, print_table, say
from app.errors import InvalidInputError
from app.times import format_time
from app.vocabulary import KpiPeriod, LossCategory, ReportFormat

if TYPE_CHECKING:
    from app.reports.report import Report

commands = typer.Typer(help="Set a farm's price, and move stops to another category.", no_args_is_help=True)


def report(
    farm: FarmName,
    start: Start = None,
    end: End = None,
    month: Annotated[str | None, typer.Option(help="Such as 2024-03, in the farm's zone.")] = None,
    turbine: OnlyTurbine = None,
    as_json: AsJson = False,
    output: Annotated[Path | None, typer.Option(help="A file that ends in .html, .xlsx or .json.")] = None,
) -> None:
    """Report production, losses and availability. By default: the latest month so far."""
    from contextlib import closing

    from app.database.connection import open_database
    from app.fleet.farms import farm_now, get_farm
    from app.ledger.periods import choose_period
    from app.reports.documents import document_of
    from app.reports.report import current_report
    from app.settings import load_settings

    kind = None if output is None else _format_of(output)
    settings = load_settings()
    with closing(open_database(settings)) as database:
        with database.reading() as session:
            found = get_farm(session, farm)
            period = choose_period(
                found.timezone, farm_now(session, found), month=month, start=start, end=end
            )
        made = current_report(database, farm, *period, turbine=turbine, base_url=settings.public_url)
    if output is not None and kind is not None:
        output.write_bytes(document_of(made, kind).content)
        say(f"Wrote {output}.")
    if as_json:
        print_json(made)
    elif output is None:
        _print_report(made)


def kpis(
    farm: FarmName,
    by: Annotated[KpiPeriod, typer.Option(help="In the farm's zone.")] = KpiPeriod.MONTH,
    start: Start = None,
    end: End = None,
    turbine: OnlyTurbine = None,
    as_json: AsJson = False,
) -> None:
    """Write the report's figures as CSV, with a row for each turbine and period. By default: the whole history."""
    from contextlib import closing

    from app.database.connection import open_database
    from app.reports.kpis import kpi_lines, read_kpis

    with closing(open_database()) as database:
        rows = read_kpis(database, farm, by, start=start, end=end, turbine=turbine)
    if as_json:
        print_json(rows)
    else:
        sys.stdout.buffer.writelines(kpi_lines(rows))
        sys.stdout.buffer.flush()


def uplift(
    farm: FarmName,
    turbine: TurbineName,
    at: Annotated[
        datetime, time_option("--at", "When it was changed. ISO 8601; UTC unless it has an offset.")
    ],
    start: Start = None,
    end: End = None,
    as_json: AsJson = False,
) -> None:
    """Measure what a change did to a turbine's yield, against its neighbours. By default: a year on either side."""
    from app.fleet.farms import get_turbine
    from app.ledger.uplift import measure_uplift, signed_percent

    with farm_session(farm, writing=False) as (session, found):
        measured = measure_uplift(session, get_turbine(session, found, turbine), at, start=start, end=end)
    if as_json:
        print_json(measured)
        return
    print(measured.summary)
    print(
        f"Compared: {measured.hours_before:,.0f} hours from {format_time(measured.start)}, "
        f"and {measured.hours_after:,.0f} hours until {format_time(measured.end)}.\n"
    )
    print_table(
        ["Against", "Change", "Weight"],
        (
            [each.turbine, signed_percent(each.change), f"{100 * each.weight:.0f} %"]
            for each in measured.neighbours
        ),
    )


@commands.command("price")
def set_price(
    farm: FarmName,
    price: Annotated[float | None, typer.Argument(help="Per MWh.")] = None,
    currency: Annotated[str, typer.Argument(help="Such as EUR.")] = "",
    remove: Annotated[bool, typer.Option("--remove", help="Show losses without money.")] = False,
) -> None:
    """Show or set the price that puts money on losses and alerts."""
    from app.accounts import audit
    from app.ledger import decisions

    if remove and price is not None:
        raise InvalidInputError("Give either a price or --remove.")
    with farm_session(farm, writing=remove or price is not None) as (session, found):
        if remove or price is not None:
            decisions.set_price(found, price, currency or found.currency)
            audit.record_command(
                session, action="set price", subject=found.name, detail=f"{price} {found.currency}"
            )
    print(
        "No price is set."
        if found.price_per_mwh is None
        else f"{found.price_per_mwh:,g} {found.currency} per MWh"
    )


@commands.command("move")
def move_stop(
    farm: FarmName,
    turbine: TurbineName,
    start: Annotated[datetime, time_option("--start", "ISO 8601; UTC unless it has an offset.")],
    end: Annotated[datetime, time_option("--end", "Like --start, and exclusive.")],
    category: Annotated[LossCategory, typer.Option("--to")],
    reason: Annotated[str, typer.Option()],
) -> None:
    """Count what a turbine lost in a span of time under another category."""
    from app.accounts import audit
    from app.fleet.farms import get_turbine
    from app.ledger import decisions

    with farm_session(farm, writing=True) as (session, found):
        chosen = get_turbine(session, found, turbine)
        move = decisions.move_stop(
            session,
            chosen,
            start=start,
            end=end,
            category=category,
            reason=reason,
            author=audit.command_actor(),
        )
        detail = decisions.describe_move(move, chosen)
        audit.record_command(session, action="move stop", subject=found.name, detail=detail)
    say(f"Move {move.id}: {detail}")


@commands.command("undo-move")
def undo_move(move: Annotated[int, typer.Argument(help="Its number.")], farm: FarmName) -> None:
    """Give a moved stop back the category that the data gives it."""
    from app.accounts import audit
    from app.ledger import decisions

    with farm_session(farm, writing=True) as (session, found):
        detail = decisions.undo_move(session, found, move)
        audit.record_command(session, action="undo move", subject=found.name, detail=detail)
    say(f"Undone: {detail}")


def _format_of(file: Path) -> ReportFormat:
    if file.is_dir() or not file.parent.is_dir():
        raise InvalidInputError(f"Cannot write {file}. Name a file in a folder that exists.")
    try:
        return ReportFormat(file.suffix.lower().removeprefix("."))
    except ValueError:
        raise InvalidInputError(
            f"{file} must end in .html, .xlsx or .json, which says what to write."
        ) from None


def _print_report(made: "Report") -> None:
    from app.ledger.periods import period_name
    from app.reports.documents import fixed, share
    from app.reports.stops import CATEGORY_LABELS

    period = period_name(made.start, made.end, made.timezone)
    print(f"{made.heading}, {period} ({made.timezone})\n")
    print_table(
        ["Turbine", "Produced MWh", "Lost MWh", "Available by time", "by energy", "Data"],
        (
            [
                name,
                *map(fixed, (each.produced_mwh, each.total_lost_mwh)),
                *map(share, (each.time_availability, each.production_availability, each.data_availability)),
            ]
            for name, each in [*((each.turbine, each) for each in made.turbines), ("Total", made.total)]
        ),
    )
    if made.stops:
        print()
        print_table(
            ["Greatest losses", "From", "Until", "Category", "MWh", made.currency, "Alerts"],
            (
                [
                    stop.turbine,
                    *map(format_time, (stop.starts_at, stop.ends_at)),
                    CATEGORY_LABELS[stop.category],
                    fixed(stop.lost_mwh),
                    fixed(stop.lost_money, 0) if made.currency else "",
                    ", ".join(str(alert.id) for alert in stop.alerts),
                ]
                for stop in made.stops[:5]
            ),
        )
    if made.notes:
        print("", *made.notes, sep="\n")
