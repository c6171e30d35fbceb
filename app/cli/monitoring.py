"""Training, scoring, alerts and explanations."""

from collections.abc import Callable, Iterator
from datetime import datetime
from typing import TYPE_CHECKING, Annotated, Any

import typer

from app.cli import importing
from app.cli.options import AsJson, End, FarmName, OnlyTurbine, Start, TurbineName, time_option
from app.cli.output import print_json, print_table, progress, say
from app.cli.peers import print_findings
from app.errors import NotEnoughDataError
from app.vocabulary import Solver

if TYPE_CHECKING:
    from app.database.connection import Database
    from app.monitoring.farm_runs import Outcome

Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The same data and seed give the same model.")]


def run(
    files: importing.Files,
    farm: FarmName,
    train_until: Annotated[
        datetime | None,
        time_option(
            "--train-until",
            "Train before this time, and score from it on. By default, review the whole history.",
        ),
    ] = None,
    turbine: importing.FileTurbine = None,
    timezone: importing.Timezone = None,
    day_first: importing.DayFirst = None,
    stamps: importing.Stamps = None,
    encoding: importing.Encoding = None,
    decimal: importing.Decimal = None,
    seed: Seed = 0,
    as_json: AsJson = False,
    kind: importing.Kind = None,
    column: importing.Columns = None,
    whole_farm: importing.WholeFarm = False,
    first_day: importing.FirstDay = None,
    new_turbines: importing.NewTurbines = False,
    any_time: importing.AnyTime = False,
) -> None:
    """Import files, learn what is normal, and print what is wrong now. With a date, print all alerts since."""
    from app.database.connection import open_database
    from app.imports.importing import run_import

    sources = importing.file_sources(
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
    database = open_database()
    report = run_import(database, sources, farm=farm)
    importing.print_import_report(report, as_progress=True)
    train_and_score(database, farm, turbine, until=train_until, seed=seed)
    _print_alerts(database, farm, turbine, as_json=as_json, only_firing=not (train_until or as_json))


def train(
    farm: FarmName,
    turbine: OnlyTurbine = None,
    start: Start = None,
    end: End = None,
    seed: Seed = 0,
    search: Annotated[
        int,
        typer.Option(
            min=0, max=500, metavar="TRIALS", help="Search layer sizes and learning rate with Optuna."
        ),
    ] = 0,
    keep_failures: Annotated[
        bool, typer.Option("--keep-failures", help="Also learn from the weeks around logged failures.")
    ] = False,
    as_json: AsJson = False,
) -> None:
    """Train and activate each turbine's models. Without dates or reference periods, Rotorwatch chooses the periods."""
    from app.database.connection import open_database
    from app.monitoring.farm_runs import train_turbines

    options = {
        "start": start,
        "end": end,
        "seed": seed,
        "search_trials": search,
        "keep_failures": keep_failures,
    }
    outcomes = _over_turbines("Training", train_turbines, open_database(), farm, turbine, **options)
    if as_json:
        print_json(outcomes)


def score(
    farm: FarmName, turbine: OnlyTurbine = None, start: Start = None, end: End = None, as_json: AsJson = False
) -> None:
    """Apply the rules, score, explain and update the alerts: by default, all that is due."""
    from app.database.connection import open_database
    from app.monitoring.rule_runs import score_with_rules

    outcomes = _over_turbines(
        "Scoring", score_with_rules, open_database(), farm, turbine, start=start, end=end
    )
    if as_json:
        print_json(outcomes)


def alerts(farm: FarmName, turbine: OnlyTurbine = None, as_json: AsJson = False) -> None:
    """List a farm's alerts."""
    from app.database.connection import open_database

    _print_alerts(open_database(), farm, turbine, as_json=as_json)


def explain(
    farm: FarmName,
    turbine: TurbineName,
    start: Annotated[datetime, time_option("--start", "ISO 8601; UTC unless it has an offset.")],
    end: Annotated[datetime, time_option("--end", "Like --start, and exclusive.")],
    solver: Annotated[
        Solver, typer.Option(help="Ours, ARCANA as published, or plain reconstruction error.")
    ] = Solver.SPARSE,
    as_json: AsJson = False,
) -> None:
    """Say which sensors deviate in a window, and by how much."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, get_turbine
    from app.monitoring.views.explanations import ExplanationOut, explain_window

    with open_database().reading() as session:
        found = get_turbine(session, get_farm(session, farm), turbine)
        explanation = ExplanationOut.of(explain_window(session, found, start, end, solver=solver))
    if as_json:
        print_json(explanation)
        return
    print(explanation.summary)
    print_table(
        ["Sensor", "Importance", "Deviation", "95 % interval", "Explains", "Or else"],
        (
            [
                cause.sensor,
                f"{cause.importance:.0%}",
                f"{cause.deviation:+g} {cause.unit}",
                "{:+g} to {:+g}".format(*cause.interval) if cause.interval else "",
                "" if cause.explained is None else f"{cause.explained:.0%}",
                ", ".join(cause.alternatives),
            ]
            for cause in explanation.causes[:10]
        ),
    )


def train_and_score(
    database: "Database", farm: str, turbine: str | None, *, until: datetime | None = None, seed: int = 0
) -> None:
    from app.monitoring.farm_runs import train_turbines
    from app.monitoring.rule_runs import score_with_rules

    untrained = None
    try:
        _over_turbines("Training", train_turbines, database, farm, turbine, end=until, seed=seed)
    except NotEnoughDataError as error:  # scoring covers a turbine that is too young for a model
        untrained = error
    try:
        _over_turbines("Scoring", score_with_rules, database, farm, turbine)
    except NotEnoughDataError as error:
        raise untrained or error from None
    if untrained:
        say(str(untrained))


def _over_turbines(
    title: str,
    work: Callable[..., Iterator["Outcome"]],
    database: "Database",
    farm: str,
    turbine: str | None,
    **options: Any,
) -> list["Outcome"]:
    """Fails only when no turbine could be done."""
    from app.fleet.farms import get_farm, select_turbines
    from app.times import require_order

    require_order(options.get("start"), options.get("end"))
    with database.reading() as session:
        turbines = select_turbines(session, get_farm(session, farm), turbine)
    if not (turbines := [each for each in turbines if turbine or each.last_stamp is not None]):
        raise NotEnoughDataError(f'Farm "{farm}" has no signals. Import some first.')
    outcomes = []
    with progress(title, len(turbines)) as advance:
        for outcome in work(database, turbines, **options):
            outcomes.append(outcome)
            if outcome.done or len(turbines) > 1:
                advance(outcome.message)
    outcomes.sort(key=lambda outcome: outcome.turbine)
    if not any(outcome.done for outcome in outcomes):
        raise NotEnoughDataError(outcomes[0].message)
    return outcomes


def _print_alerts(
    database: "Database", farm: str, turbine: str | None, *, as_json: bool, only_firing: bool = False
) -> None:
    """The oldest first, or else those that fire now, the gravest first."""
    from app.alerts.queries import AlertFilter, AlertOrder, list_alerts
    from app.alerts.tables import DISMISSED
    from app.fleet.farms import get_farm, get_turbine
    from app.monitoring.peers.comparison import other_differences
    from app.monitoring.views.blind_spots import blind_spots, has_assessed
    from app.settings import load_settings

    with database.reading() as session:
        found = get_farm(session, farm)
        own = None if turbine is None else get_turbine(session, found, turbine)
        order = AlertOrder.URGENT if only_firing else AlertOrder.OLDEST
        listed = list_alerts(
            session, AlertFilter(farm_id=found.id, turbine_id=own.id if own else None), order=order
        )
        spots = [each for each in blind_spots(session, found) if own is None or own.name in each.turbines]
        others = other_differences(session, found.id) if only_firing else []
        is_assessed = has_assessed(session, found, own)
    described = [item.describe(load_settings().public_url) for item in listed]
    if as_json:
        print_json(described)
        return
    shown = [
        each
        for each in described
        if not only_firing or not (each.ends_at or each.closing_reason in DISMISSED)
    ]
    if shown:
        print_table(
            ["Id", "Turbine", "Raised (UTC)", "Severity", "State", "Summary"],
            (
                [
                    each.id,
                    each.turbine,
                    f"{each.raised_at:%Y-%m-%d %H:%M}",
                    each.severity,
                    each.state,
                    each.summary,
                ]
                for each in shown
            ),
        )
    elif not (is_assessed or described):
        say("Nothing has been assessed yet.")
    else:
        say(f"No alerts{' are firing' * only_firing}{' in what was checked' * bool(spots)}.")
    if differences := [each for each in others if own is None or own.name == each.turbine]:
        print("\nOther differences from peers:")
        print_findings(differences)
    if more := len(described) - len(shown):
        counted = "1 more alert is" if more == 1 else f"{more} more alerts are"
        say(f"{counted} over or dismissed. `rotorwatch alerts` lists all.")
    for spot in spots:
        say(f"Not checked on {', '.join(spot.turbines)}: {spot.name.lower()}. {spot.reason}")
