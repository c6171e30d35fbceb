"""A farm's alerts against its logbook and its status log."""

import textwrap
from typing import TYPE_CHECKING

from app.cli.options import AsJson, FarmName, OnlyTurbine
from app.cli.output import print_json, print_table

if TYPE_CHECKING:
    from app.insights.backtest import Backtest, LoggedStops


def backtest(farm: FarmName, turbine: OnlyTurbine = None, as_json: AsJson = False) -> None:
    """Say which logged failures and stops had a warning, how early, and what chance would have scored."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm, get_turbine
    from app.insights.backtest import run_backtest

    with open_database().reading() as session:
        found = get_farm(session, farm)
        result = run_backtest(
            session, found, turbine=get_turbine(session, found, turbine) if turbine else None
        )
    if as_json:
        print_json(result)
        return
    if result.incidents:
        _print_incidents(result, "failures")
    else:
        print("No logged failure falls in the scored time. Import a logbook, or train on an earlier period.")
    if result.status_log:
        _print_incidents(result.status_log, "stops in the status log")
    print(
        f"Warnings about a part: {result.alerts}, or {result.alerts_per_turbine_year:.1f} per turbine-year. "
        f"No logged failure followed {len(result.led_to_nothing)} of them."
    )


def _print_incidents(result: "Backtest | LoggedStops", noun: str) -> None:
    warned = f"{result.warned} of {len(result.incidents)} {noun}"
    print(f"Warned of {warned}. Chance would have scored {result.by_chance:.1f}.")
    rows = (
        [
            each.turbine,
            f"{each.logged_at:%Y-%m-%d}",
            each.component,
            "none" if each.lead_days is None else f"{each.lead_days:.1f} days",
            each.alert_title or "",
            textwrap.shorten(each.remarks, 50, placeholder="…"),
        ]
        for each in result.incidents
    )
    print_table(["Turbine", "Logged", "Component", "Lead", "Alert", "Logged as"], rows)
