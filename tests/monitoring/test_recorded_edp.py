"""The alerts and the ledger of EDP's four turbines, as recorded in `recorded_edp.txt`.

A changed threshold shows in that file's diff. To write it again, set ROTORWATCH_TEST_RECORD=1.
"""

import json
import os
from pathlib import Path

from tests.conftest import run_command

RECORD = Path(__file__).with_name("recorded_edp.txt")
FARM = ("--farm", "edp")
CREDIT = "# Worked out from EDP's open wind-farm data (CC BY-SA 4.0)."


def alert_line(alert):
    """To the day, since a network that is trained on another processor may move an alert by some rows."""
    days = (alert[name][:10] if alert[name] else "firing" for name in ("starts_at", "raised_at", "ends_at"))
    energy = "" if alert["energy_lost_mwh"] is None else f" ({alert['energy_lost_mwh']:.0f} MWh)"
    return " ".join([alert["turbine"], *days, alert["kind"], alert["severity"], alert["title"]]) + energy


def ledger_line(figures):
    if figures["time_availability"] is None:
        return f"{figures['turbine']} is unknown"
    lost = ", ".join(f"{category} {mwh:.0f}" for category, mwh in figures["lost_mwh"].items() if mwh >= 0.5)
    available = f"available {figures['time_availability']:.3f}"
    return f"{figures['turbine']} produced {figures['produced_mwh']:.0f} MWh, {available}, lost: {lost}"


def test_the_alerts_and_the_ledger_of_edp_are_those_on_record(real_data, settings):
    files = [*real_data.glob("edp/signals-*"), *real_data.glob("edp/htw-*"), *real_data.glob("edp/status-*")]
    run_command(settings, "run", *sorted(files), *FARM, "--train-until", "2017-06-01")
    alerts = json.loads(run_command(settings, "alerts", *FARM, "--json").stdout)
    period = ("--start", "2017-06-01", "--end", "2018-01-01")
    report = json.loads(run_command(settings, "report", *FARM, *period, "--json").stdout)
    lines = [CREDIT, *sorted(map(alert_line, alerts)), *map(ledger_line, report["turbines"])]
    if os.environ.get("ROTORWATCH_TEST_RECORD"):
        RECORD.write_text("\n".join(lines) + "\n", encoding="utf-8")
    assert lines == RECORD.read_text(encoding="utf-8").splitlines()
