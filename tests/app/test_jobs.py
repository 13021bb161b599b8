"""Jobs: their commands, their failures, and what a stop or a kill leaves behind."""

import io
import json
import os
import shutil
import signal
import subprocess
import sys
import zipfile
from contextlib import suppress
from pathlib import Path

import pytest
import typer

import eit_fenicsx as eit
from browser import wait_for
from cases import INPUTS, ROOT, relative, run_eit
from eit_fenicsx.app.folder import WorkFolder
from eit_fenicsx.app.tasks import TASKS, check_request, list_arguments
from eit_fenicsx.cli import dispatch
from running_app import run_app

PLAIN = (INPUTS / "plain.csv").read_bytes()
QUICK = {"task": "image", "options": {"linear": True, "quality": "paper"}}
LONG = {"task": "segment", "options": {"quality": "fine"}}
on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads the table of processes")


def list_children(app):
    """List the processes that an app has started."""
    numbers = [int(path.name) for path in Path("/proc").glob("[0-9]*")]
    return [number for number in numbers if read_status(number)[1] == str(app.process.pid)]


def read_status(number):
    """Read a process's state and its parent. One that has gone counts as a zombie."""
    with suppress(OSError):
        return Path(f"/proc/{number}/stat").read_text().rpartition(") ")[2].split()[:2]
    return "Z", ""


def start_long_job(app):
    (data,) = app.upload({"plain.csv": PLAIN})["data"]
    app.wait_until_settled("data", data)
    id = app.call("api/results", LONG | {"data": [data]})["id"]
    wait_for(lambda: app.folder.get("results", id).get("progress"), 300)
    return data, id


@pytest.mark.parametrize("name", TASKS)
def test_every_option_of_a_task_is_one_of_its_command(name):
    task = TASKS[name]
    command = typer.main.get_command(dispatch.app).commands[task.command[0]]
    flags = {flag: parameter for parameter in command.params for flag in parameter.opts}
    for option in task.options:
        request = check_request({"task": name, "data": ["1"], "options": {option: "1"}})
        is_switch = request["options"][option] is True
        assert flags[f"--{option.removesuffix('-file')}"].is_flag == is_switch, option


@pytest.mark.parametrize("option", ["field", "output", "o", "mesh", "petsc-option", "field=a.py"])
def test_no_option_that_runs_code_or_names_a_path_is_taken(app, option):
    request = {"task": "fit", "data": ["1"], "options": {option: "a.py"}}
    assert "does not offer" in app.call("api/results", request, status=400)["error"]


def test_a_name_or_a_value_that_looks_like_a_flag_stays_a_value(tmp_path):
    folder = WorkFolder(tmp_path)
    folder.save("data", id := folder.reserve("data"), name="a", file="--field=a.py")
    options = {"fix": "--field a.py", "exclude": "--field=a.py", "reference": id}
    request = check_request({"task": "fit", "data": [id], "options": options})
    command = typer.main.get_command(dispatch.app).commands["invert"]
    given = command.make_context("invert", list_arguments(folder, request, "1")[1:]).params
    assert given["field"] is None and list(given["fix"]) == ["--field", "a.py"]
    assert str(given["data"]) == str(given["reference"]) == "data/1/--field=a.py"


@pytest.mark.parametrize("wrong", [{"data": ["../1"]}, {"data": ["99"]}, {"setup": "/a/b.toml"}])
def test_only_items_of_the_work_folder_can_be_named(app, wrong):
    (data,) = app.upload({"plain.csv": PLAIN})["data"]
    before = app.call("api/items")["results"]
    assert (
        "Choose another"
        in app.call("api/results", QUICK | {"data": [data]} | wrong, status=400)["error"]
    )
    assert app.call("api/items")["results"] == before


@pytest.mark.slow
@pytest.mark.skipif(os.name != "posix", reason="runs the command in a POSIX shell")
def test_the_downloaded_command_reproduces_the_result_whatever_the_file_is_called(app, tmp_path):
    (data,) = app.upload({"-o it's $(touch made) `touch made`; ü.csv": PLAIN})["data"]
    job = app.run_job(QUICK | {"data": [data]})
    assert job["summary"]["status"] == "converged"
    with zipfile.ZipFile(io.BytesIO(app.call(f"api/results/{job['id']}/archive"))) as archive:
        assert not any(name.startswith("data") for name in archive.namelist())
    with zipfile.ZipFile(io.BytesIO(app.call(f"api/results/{job['id']}/archive?data"))) as archive:
        archive.extractall(tmp_path)
    path = tmp_path / "results" / job["id"] / "image.mat"
    first = eit.Image.load(path)
    shutil.rmtree(tmp_path / "results")
    script = f'eit() {{ "{sys.executable}" -m eit_fenicsx "$@"; }}; . ./command.txt'
    again = subprocess.run(["sh", "-c", script], cwd=tmp_path, capture_output=True, check=True)
    assert json.loads(again.stdout)["weight"] == pytest.approx(job["summary"]["weight"])
    assert relative(eit.Image.load(path).change, first.change) < 1e-9
    assert not (tmp_path / "made").exists() and not (app.folder.root / "made").exists()


@pytest.mark.slow
def test_a_failed_job_has_the_command_lines_message(app):
    (data,) = app.upload({"plain.csv": PLAIN})["data"]
    job = app.run_job({"task": "image", "data": [data], "options": {"frames": "7"}})
    direct = run_eit("image", f"data/{data}/plain.csv", "--frames", "7", cwd=app.folder.root)
    assert (job["state"], f"Error: {job['message']}\n") == ("failed", direct.stderr)


@pytest.mark.slow
@on_linux
def test_a_job_that_is_cancelled_or_killed_leaves_the_server_running(tmp_path):
    with run_app(tmp_path / "work") as app:
        data, id = start_long_job(app)
        second, waiting = (app.call("api/results", LONG | {"data": [data]})["id"] for _ in "ab")
        assert app.folder.get("results", waiting)["state"] == "queued"
        assert "still needs" in app.call(f"api/data/{data}", None, "DELETE", 400)["error"]
        for own in (waiting, id):
            assert app.call(f"api/results/{own}/cancel", {})["state"] == "cancelled"
        (process,) = list_children(app)
        os.kill(process, signal.SIGKILL)
        assert "ended by the system" in app.wait_until_settled("results", second)["message"]
        assert not list(app.folder.root.glob("results/*/*"))
        app.call(f"api/data/{data}", method="DELETE")
        assert not list(app.folder.root.rglob("plain.csv"))


@pytest.mark.slow
@on_linux
@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_no_process_outlives_the_server_and_a_restart_loses_nothing(tmp_path, name):
    with run_app(tmp_path / "work") as app:
        data, id = start_long_job(app)
        app.call(f"api/data/{data}/frames/1")  # which starts a worker
        app.call("api/uploads", {"files": [{"name": "a.csv", "size": 1}]})
        before = app.call("api/items")
        children = list_children(app)
        assert len(children) >= 2
        app.process.send_signal(getattr(signal, name))
        assert app.process.wait(120) == (0 if name == "SIGINT" else -9)
        wait_for(lambda: all(read_status(child)[0] == "Z" for child in children), 120)
    with run_app(tmp_path / "work") as again:
        after = again.call("api/items")
        assert again.token != app.token and after["data"] == before["data"]
        (job,) = after["results"]
        assert (job["id"], job["state"]) == (id, "cancelled") and "was stopped" in job["message"]
        assert len(list(again.folder.root.glob("scratch/*/"))) == 1


@pytest.mark.slow
def test_a_second_app_leaves_the_first_ones_work_alone(app):
    id = app.folder.reserve("results")
    app.folder.save("results", id, name="a", state="running", request={})
    with run_app(app.folder.root) as second:
        assert second.call("api/items")["results"][0]["state"] == "running"
        assert "Another eit app" in second.call(f"api/results/{id}/cancel", {}, status=400)["error"]
    app.folder.remove("results", id)
    assert app.upload({"plain.csv": PLAIN})["data"]


@pytest.mark.slow
def test_a_stored_work_folder_opens(tmp_path):
    root = shutil.copytree(ROOT / "tests" / "formats" / "app-1", tmp_path / "work")
    (root / "data" / "7.json").write_text("{damaged")
    with run_app(root) as app:
        items = app.call("api/items")
        (data,), (setup,), (result,) = (items[kind] for kind in ("data", "setups", "results"))
        assert eit.read(app.folder.find_data(data["id"])).values.size == data["facts"]["values"]
        assert eit.Setup.load(app.folder.find_setup(setup["id"])).electrodes.count == 8
        assert result["request"]["setup"] == setup["id"] and result["state"] == "failed"
        assert app.folder.reserve("data") == "8"
