"""The comparison with peers, and what is wrong with a farm now."""

from typing import TYPE_CHECKING

from app.cli.options import AsJson, End, FarmName, Start
from app.cli.output import print_json, print_table, say

if TYPE_CHECKING:
    from app.analysis.peers.results import PeerFinding


def peers(farm: FarmName, start: Start = None, end: End = None, as_json: AsJson = False) -> None:
    """Compare each turbine with the turbines of its type. It needs only imported signals."""
    from app.database.connection import open_database
    from app.fleet.farms import get_farm
    from app.monitoring.peers.comparison import compare_farm, update_comparison

    database = open_database()
    with database.reading() as session:
        found = get_farm(session, farm)
        result = compare_farm(session, found, start, end) if start or end else None
    result = result or update_comparison(database, found.id)
    if as_json:
        print_json(result)
        return
    if result.findings:
        print_findings(result.findings)
    elif result.quantities:
        say("No turbine that could be compared differs notably from its peers.")
    for each in (each for each in result.quantities if each.builds):
        low, high = (", ".join(build) for build in each.builds)
        say(
            f"{each.sensor} is {each.between_builds:g} {each.unit} higher on {high} than on {low}, as in two builds."
        )
    for turbine, reason in result.not_compared.items():
        say(f"{turbine} was not compared. {reason}")


def print_findings(findings: list["PeerFinding"]) -> None:
    print_table(
        ["Turbine", "Difference", "Sensor", "Since", "Until"],
        (
            [
                each.turbine,
                f"{each.title}. {each.doubt}".strip(),
                each.sensor,
                f"{each.since:%Y-%m-%d}",
                f"{each.until:%Y-%m-%d}" if each.until else "",
            ]
            for each in findings
        ),
    )
