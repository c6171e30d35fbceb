from functools import partial

from app.fleet.farms import list_farms
from app.imports import watching
from app.jobs import watched_folder
from app.jobs.kinds import Task
from app.jobs.requests import list_jobs


def test_new_files_become_one_job_that_imports_them_and_names_the_bad_one(
    database, settings, tmp_path, monkeypatch
):
    for name in ("ready_files", "import_watched"):
        monkeypatch.setattr(watched_folder, name, partial(getattr(watching, name), quiet_seconds=0))
    (farm := tmp_path / "watched" / "North").mkdir(parents=True)
    watched_folder.look_into(database, farm.parent)
    with database.reading() as session:
        assert list_jobs(session) == []
    (farm / "good.csv").write_text(
        "turbine,timestamp,power\nT1,2024-03-01T00:00Z,5\nT1,2024-03-01T00:10Z,6\n"
    )
    (farm / "bad.csv").write_text("nothing,useful\n")
    for _ in range(2):
        watched_folder.look_into(database, farm.parent)
    with database.reading() as session:
        (job,) = list_jobs(session)
    outcome = watched_folder.import_folder(
        Task(database, settings, job.id, None, None, job.arguments, "", print)
    )
    assert outcome.message.startswith("Imported 1 of 2 files. bad.csv")
    with database.reading() as session:
        assert [each.name for each in list_farms(session)] == ["North"]
