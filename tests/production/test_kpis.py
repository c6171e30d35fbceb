import io

import pandas as pd
import pytest

from app.fleet.farms import get_farm
from tests.conftest import run_command
from tests.production.windy_farm import FARM, healthy, load, stop

API = f"/api/v1/farms/{FARM}"


def test_the_kpis_are_the_reports_figures_by_day_and_month_of_the_farms_zone(
    database, settings, client, tmp_path
):
    frames = healthy("2024-03-25", days=10, turbines=["=A", "B"])
    lost = stop(frames["B"], "2024-03-30", "2024-04-02")
    load(database, tmp_path, frames)
    with database.writing() as session:
        get_farm(session, FARM).timezone = "Europe/Berlin"
    days = pd.read_csv(io.StringIO(run_command(settings, "kpis", "--farm", FARM, "--by", "day").stdout))
    assert days["turbine"].tolist() == ["'=A", "B"] * 11
    own = days[days["turbine"] == "B"].set_index("period")
    assert own.loc["2024-03-31", ["start", "end"]].tolist() == [
        "2024-03-30T23:00:00Z",
        "2024-03-31T22:00:00Z",
    ]
    assert own["produced_mwh"].sum() == pytest.approx(frames["B"]["active_power_kw"].sum() / 6000)
    assert own["total_lost_mwh"].sum() == pytest.approx(lost, rel=0.05)

    months = client.get(f"{API}/kpis?by=month&turbine=B&format=json").json()
    assert [each["period"] for each in months] == ["2024-03", "2024-04"]
    assert sum(each["total_lost_mwh"] for each in months) == pytest.approx(
        own["total_lost_mwh"].sum(), abs=1e-3
    )
    for row in months:
        report = client.get(f"{API}/report", params={"start": row["start"], "end": row["end"]}).json()[
            "turbines"
        ][1]
        report |= {f"lost_{category}_mwh": mwh for category, mwh in report["lost_mwh"].items()}
        assert list(row.values())[4:] == pytest.approx([report[name] for name in list(row)[4:]], abs=1e-6)
    assert client.get("/farms/1/production/kpis.csv?month=2024-03").text.count(",2024-03-31,") == 2
    assert client.get(f"{API}/kpis?by=day&start=1950-01-01").status_code == 413
