"""Install a built wheel outside the checkout, run the main job on real data with it, and fetch its pages."""

import json
import os
import re
import shutil
import subprocess
import sys
import sysconfig
import tempfile
import venv
from pathlib import Path

import httpx

CHECKOUT = Path(__file__).resolve().parents[1]
EDP = Path(os.environ.get("ROTORWATCH_TEST_DATA", CHECKOUT.parent / "shared/data")).resolve() / "edp"
ONE_THREAD = {
    "OMP_NUM_THREADS": "1",
    "OPENBLAS_NUM_THREADS": "1",
}  # idle ones spin, and slow the tests beside us


def install_wheel(folder: Path) -> Path:
    """The dependencies are borrowed from this environment, but not its link to the checkout."""
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "-o", folder, CHECKOUT], check=True, capture_output=True
    )
    venv.create(folder / "venv")
    python = folder / "venv/bin/python"
    (wheel,) = folder.glob("*.whl")
    subprocess.run(
        [sys.executable, "-m", "pip", "--python", python, "install", "-q", "--no-deps", wheel], check=True
    )
    (packages,) = folder.glob("venv/lib/*/site-packages")
    (packages / "dependencies.pth").write_text(sysconfig.get_path("purelib"))
    return python.with_name("rotorwatch")


def check(command: Path, folder: Path) -> None:
    environment = {"PATH": os.environ["PATH"], "ROTORWATCH_HOME": str(folder / "home"), **ONE_THREAD}

    def run(*arguments: object) -> str:
        words = [command, *map(str, arguments)]
        return subprocess.run(
            words, cwd=folder, env=environment, check=True, stdout=subprocess.PIPE, text=True
        ).stdout

    files = [EDP / "signals-T07.csv.gz"]
    alerts = json.loads(run("run", *files, "--farm", "edp", "--train-until", "2017-06-01", "--json"))
    alert = next(alert for alert in alerts if alert["kind"] == "behaviour")
    window = ["--start", "2017-08-16", "--end", "2017-08-20"]
    explained = json.loads(run("explain", "--farm", "edp", "--turbine", "T07", *window, "--json"))["causes"]
    assert notebook_causes(command.with_name("python"), folder, files[0]) == [
        cause["sensor"] for cause in explained
    ]
    headers = {"Authorization": f"Bearer {run('token', 'create', 'check', '--role', 'viewer').strip()}"}
    serve = [command, "serve", "--port", "0"]
    with subprocess.Popen(serve, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as server:
        try:
            url = server.stdout.readline().split()[-1]
            with httpx.Client(base_url=url, headers=headers, follow_redirects=True, timeout=60) as client:
                assert len(client.get("/api/v1/alerts").json()["items"]) == len(alerts)
                page = client.get(f"/alerts/{alert['id']}").text
                assert alert["causes"][0]["sensor"] in page
                assert "T07" in client.get("/farms/1").text
                assets = re.findall(r'"(/static/[^"]+)"', page)
                assert assets
                for asset in assets:
                    client.get(asset).raise_for_status()
        finally:
            server.terminate()
    print(f"The wheel raised {len(alerts)} alerts, served its pages, and ran the notebook example.")


def notebook_causes(python: Path, folder: Path, export: Path) -> list[str]:
    """Run the example of the manual as it stands there."""
    (example,) = re.findall(
        r"```python\n(.*?)```", (CHECKOUT / "docs/notebooks.md").read_text("utf-8"), re.DOTALL
    )
    shutil.copy(export, folder / "export.csv.gz")
    checks = """
assert "site-packages" in rotorwatch.__file__
assert scores["score"].notna().any() and "standstill" in set(alerts["kind"])
assert heatmap.data[0].type == "heatmap" and list(bars.data[0].y) == list(causes["sensor"])
print(*model.explain(signals["2017-08-16":"2017-08-19"])["sensor"])
"""
    done = subprocess.run(
        [python, "-c", example + checks],
        cwd=folder,
        env=ONE_THREAD,
        check=True,
        stdout=subprocess.PIPE,
        text=True,
    )
    return done.stdout.splitlines()[-1].split()


if __name__ == "__main__":
    with tempfile.TemporaryDirectory() as name:
        check(install_wheel(Path(name)), Path(name))
