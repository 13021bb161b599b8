"""No command writes over a file that it reads."""

import shutil
from pathlib import Path

import meshio
import numpy as np
import pytest
import scipy.io
import typer

import eit_fenicsx as eit
from cases import assert_refused, run_eit
from eit_fenicsx.cli.dispatch import app
from eit_fenicsx.setup.toml_writer import write_setup
from eit_fenicsx.storage.atomic import replacing
from eit_fenicsx.storage.ledger import Ledger, protecting_inputs
from files import samples

ELECTRODES = "[electrodes]\ncount = 16\nwidth = 0.1\ncontact_impedance = 0.01\n"
PROTOCOL = '[protocol]\ndrive = "adjacent"\nmeasure = "adjacent"\ncurrent = 0.001\n'
SETUP = ["--setup", "rig.toml"], ["rig.toml", "wall.csv"]
MESH = ["--mesh", "body.xdmf"], ["body.xdmf", "body.h5"]
BODY = ["--background", "1"], []
DATA = ["data.npy", "--patterns", "patterns.txt"], ["data.npy", "patterns.txt"]
REFERENCE = ["--reference", "empty.mat"], ["empty.mat"]
GOEMF = ["chest.get"], ["chest.get", "chest.prl"]
OTHER_CHEST = ["later.get"], ["later.get"]
FOLDER = ["frames"], ["frames/a_00001.eit", "frames/a_00002.eit"]
ON_MESH = ["--setup", "on_mesh.toml"], ["on_mesh.toml", "body.msh"]

# A command, the name that its output is given, a file that it then writes, and its inputs.
RUNS = [
    ("mesh -o", "a.msh", "a.msh", [SETUP]),
    ("mesh -o", "a.xdmf", "a.xdmf.h5", [ON_MESH]),
    ("simulate -o", "a.csv", "a.csv", [BODY, SETUP]),
    ("simulate -o v.csv --potentials", "a.vtu", "a.vtu", [BODY, MESH]),
    ("invert -o", "a", "a/fit.json", [DATA, REFERENCE, SETUP]),
    ("invert -o", "a", "a/fit.png", [FOLDER]),
    ("image -o b.png -o", "a.mat", "a.mat", [DATA, REFERENCE, SETUP]),
    ("image -o", "a.xdmf", "a.h5", [GOEMF, MESH, (["--background", "known.npy"], ["known.npy"])]),
    ("track -o", "a.mat", "a.mat", [DATA, REFERENCE, SETUP]),
    ("matrix -o", "a.mat", "a.mat", [DATA, REFERENCE, SETUP]),
    ("lungs -o", "a.csv", "a.csv", [GOEMF, SETUP]),
    ("compare -o", "a.csv", "a.csv", [GOEMF, OTHER_CHEST, SETUP]),
    ("titrate --peep 10,5 -o", "a.html", "a.html", [GOEMF, OTHER_CHEST, SETUP]),
    ("calibrate -o", "a.toml", "a.toml", [DATA, SETUP]),
    ("design --noise 0.01 -o", "a.toml", "a.png", [BODY, SETUP]),
    ("live --overwrite --record", "a.log", "a.log", [DATA, REFERENCE, SETUP]),
    ("dataset --cases 1 -o", "a.h5", "a.h5", [MESH]),
]
# The first two read no file of the user's, and the others write none.
EXEMPT = {"demo", "study", "check", "info"}


@pytest.fixture(scope="module")
def originals(tmp_path_factory):
    folder = tmp_path_factory.mktemp("inputs")
    angles = np.linspace(0, 2 * np.pi, 40, endpoint=False)
    np.savetxt(folder / "wall.csv", np.c_[np.cos(angles), np.sin(angles)], delimiter=",")
    domain = '[domain]\nshape = "polygon"\nfile = "wall.csv"\n'
    (folder / "rig.toml").write_text(domain + ELECTRODES + PROTOCOL)
    domain = '[domain]\nshape = "mesh"\nfile = "body.msh"\n[electrodes]\ncontact_impedance = 0.01\n'
    (folder / "on_mesh.toml").write_text(domain + PROTOCOL)
    mesh = eit.Mesh.generate(eit.Setup.load("paper"), "paper")
    mesh.save(folder / "body.msh")
    meshio.write(folder / "body.xdmf", meshio.Mesh(mesh.points, [("triangle", mesh.cells)]))
    rows = samples.passive_rows()
    values = samples.voltages_of(rows)
    np.save(folder / "data.npy", values)
    np.save(folder / "known.npy", np.ones(len(mesh.cells)))
    scipy.io.savemat(folder / "empty.mat", {"v": 1.01 * values})
    np.savetxt(folder / "patterns.txt", rows + 1 - rows.min(), fmt="%d")
    (folder / "chest.get").write_bytes(samples.goemf(samples.recording(3)))
    shutil.copy(folder / "chest.get", folder / "later.get")
    (folder / "chest.prl").write_text("Framerate: 13\n")
    (folder / "frames").mkdir()
    for name in FOLDER[1]:
        (folder / name).write_bytes(samples.sciospec())
    return folder


@pytest.fixture
def folder(originals, tmp_path, monkeypatch):
    shutil.copytree(originals, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def assert_kept(folder, *arguments):
    before = contents(folder)
    with protecting_inputs(Ledger()), pytest.raises(eit.InputError, match="reads that file"):
        app(list(arguments), standalone_mode=False)
    assert contents(folder) == before


@pytest.mark.parametrize(("command", "output", "written", "groups"), RUNS)
def test_each_input_as_the_output(folder, command, output, written, groups):
    """An input's own name often has the wrong ending for an output, so a link stands for it."""
    Path(written).parent.mkdir(exist_ok=True)
    arguments = [word for words, _ in groups for word in words]
    for source in (name for _, names in groups for name in names):
        Path(written).symlink_to(folder / source)
        assert_kept(folder, *command.split(), output, *arguments)
        Path(written).unlink()


def test_every_command_that_writes_is_tried():
    commands = typer.main.get_command(app).commands
    flags = {name: {flag for p in c.params for flag in p.opts} for name, c in commands.items()}
    writing = {name for name, own in flags.items() if own & {"-o", "--record"}}
    assert writing - EXEMPT == {run[0].split()[0] for run in RUNS}


@pytest.mark.parametrize(
    "output",
    [
        "data.npy",
        "{}/empty.mat",
        "frames/../data.npy",
        "no/../data.npy",
        "here/data.npy",
        "hard.npy",
    ],
)
def test_any_spelling_of_the_path(folder, output):
    Path("here").symlink_to(folder)
    Path("hard.npy").hardlink_to("data.npy")
    before = Path("data.npy").read_bytes(), Path("empty.mat").read_bytes()
    arguments = ["image", *DATA[0], *REFERENCE[0], "-o", output.format(folder)]
    with protecting_inputs(Ledger()), pytest.raises(eit.InputError, match="reads that file"):
        app(arguments, standalone_mode=False)
    assert (Path("data.npy").read_bytes(), Path("empty.mat").read_bytes()) == before


def test_the_mesh_beside_a_written_setup(folder):
    Path("body.msh").rename("new.toml.msh")
    Path("on_mesh.toml").write_text(Path("on_mesh.toml").read_text().replace("body", "new.toml"))
    before = contents(folder)
    with protecting_inputs(Ledger()), pytest.raises(eit.InputError, match="reads that file"):
        write_setup("new.toml", eit.Setup.load("on_mesh.toml"))
    assert contents(folder) == before


def test_the_message_of_the_whole_command(folder):
    before = contents(folder)
    result = run_eit("image", *DATA[0], *REFERENCE[0], "-o", "empty.mat", cwd=folder)
    assert_refused(result, "Cannot write empty.mat", "reads that file", "another name")
    assert contents(folder) == before


def test_other_files_are_replaced_and_programs_are_not_restricted(folder):
    def write(name):
        with replacing(name) as scratch:
            scratch.write_text("new")

    with protecting_inputs(ledger := Ledger()):
        Path("wall.csv").read_text()
        write("rig.toml")
        write("rig.toml")
    write("wall.csv")
    assert ledger.list_written() == [Path("rig.toml")]
    assert Path("wall.csv").read_text() == Path("rig.toml").read_text() == "new"
