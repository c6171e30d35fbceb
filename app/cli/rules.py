"""Commands for a farm's own rules."""

from typing import TYPE_CHECKING, Annotated

import typer

from app.cli.fleet import farm_session
from app.cli.options import AsJson, FarmName, OnlyTurbine
from app.cli.output import print_json, print_table, say
from app.vocabulary import Severity

if TYPE_CHECKING:
    from app.alerts.rules.definitions import RuleOut

commands = typer.Typer(help="Raise alerts by your own conditions on sensors.", no_args_is_help=True)

_Name = Annotated[str, typer.Argument(help="The rule's name, which is the title of its alerts.")]
_When = Annotated[str, typer.Option("--when", metavar="FORMULA", help='Such as "Oil > 65 and Power > 500".')]
_Minutes = Annotated[int, typer.Option(help="For how long the condition must hold without a break.")]
_LISTED_FIRINGS = 20


@commands.command("add")
def add_rule(
    name: _Name,
    farm: FarmName,
    when: _When,
    minutes: _Minutes = 10,
    severity: Severity = Severity.WARNING,
    turbine: OnlyTurbine = None,
    as_json: AsJson = False,
) -> None:
    """Add a rule. It applies to stored and new rows, and needs no model."""
    from app.accounts import audit
    from app.alerts.rules import definitions

    settings = definitions.RuleSettings(when, minutes, severity, turbine)
    with farm_session(farm, writing=True) as (session, found):
        added = definitions.describe_rule(session, definitions.add_rule(session, found, name, settings))
        audit.record_command(
            session, action="add rule", subject=found.name, detail=f"{added.name}: {added.when}"
        )
    if as_json:
        print_json(added)
    say(f"Added {added.name}. `rotorwatch score`, or a running service, raises its alerts.")


@commands.command("try")
def try_rule(
    farm: FarmName, when: _When, minutes: _Minutes = 10, turbine: OnlyTurbine = None, as_json: AsJson = False
) -> None:
    """Say when a rule would have fired, and store nothing."""
    from app.alerts.rules.definitions import RuleSettings
    from app.alerts.rules.preview import preview_rule
    from app.times import format_time

    with farm_session(farm) as (session, found):
        preview = preview_rule(session, found, RuleSettings(when, minutes, turbine=turbine))
    if as_json:
        return print_json(preview)
    print(f"Alerts from {format_time(preview.start)} to {format_time(preview.end)}: {preview.alerts:,}.")
    if preview.without_values:
        print(f"It can never be told on {', '.join(preview.without_values)}, for want of values.")
    rows = [
        (each.turbine, format_time(each.raised_at), format_time(each.ends_at) if each.ends_at else "firing")
        for each in preview.firings[:_LISTED_FIRINGS]
    ]
    return print_table(["Turbine", "Raised", "Ended"], rows) if rows else None


@commands.command("list")
def list_rules(farm: FarmName, as_json: AsJson = False) -> None:
    """List a farm's rules."""
    from app.alerts.rules import definitions

    with farm_session(farm) as (session, found):
        rules = [
            definitions.describe_rule(session, each) for each in definitions.list_rules(session, found.id)
        ]
    (print_json if as_json else _print_rules)(rules)


@commands.command("remove")
def remove_rule(name: _Name, farm: FarmName) -> None:
    """Remove a rule, and withdraw its alerts."""
    from app.accounts import audit
    from app.alerts.rules import definitions

    with farm_session(farm, writing=True) as (session, found):
        definitions.remove_rule(session, found, rule := definitions.get_rule(session, found, name))
        audit.record_command(session, action="remove rule", subject=found.name, detail=rule.name)
    say(f"Removed {rule.name}, and withdrew its alerts.")


def _print_rules(rules: list["RuleOut"]) -> None:
    print_table(
        ["Name", "When", "Minutes", "Severity", "Turbine"],
        ((each.name, each.when, each.minutes, each.severity, each.turbine or "all") for each in rules),
    )
