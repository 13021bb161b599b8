import json

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import assert_refused, run_eit
from closed_forms import write_hull
from lungs.pixel_lungs import CROSSING, make_trial, write_bin

SIMULATE = ("simulate", "--background", 0.7, "-o", "data.csv")


def test_demo(tmp_path):
    result = run_eit("demo", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert all(word in result.stdout for word in ("converged", "truth", "S/m", "±"))
    fit = eit.Fit.load(tmp_path / "eit-demo" / "fit.json")
    assert fit.phantom.parameters == pytest.approx([0.3, 0.4, 0.35, 2.1, 0.7], rel=0.03)
    assert (tmp_path / "eit-demo" / "fit.png").read_bytes().startswith(b"\x89PNG")
    assert "converged" in run_eit("info", "eit-demo/fit.json", cwd=tmp_path).stdout


@pytest.mark.slow
def test_mesh_simulate_invert(tmp_path, backend):
    model = ("--mesh", "disk.msh", "--quality", "paper", "--backend", backend)
    assert run_eit("mesh", "--quality", "paper", "-o", "disk.msh", cwd=tmp_path).returncode == 0
    assert run_eit(*SIMULATE, *model, "--circle", "0.3,-0.4,0.2,1.4", cwd=tmp_path).returncode == 0
    table = np.genfromtxt(tmp_path / "data.csv", delimiter=",", names=True)
    assert (table.dtype.names[-1], len(table)) == ("voltage", 240)

    result = run_eit("invert", "data.csv", *model, "--fix", "sigma=1.4", "--json", cwd=tmp_path)
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["status"]) == (0, "converged")
    (shape,) = answer["shapes"]
    assert [shape[key] for key in ("r", "x", "y", "sigma")] == pytest.approx(
        [0.3, -0.4, 0.2, 1.4], 1e-5
    )
    assert sorted(path.name for path in (tmp_path / "eit-data").iterdir()) == [
        "fit.json",
        "fit.png",
    ]

    failed = run_eit("invert", "data.csv", *model, "--max-iterations", 0, cwd=tmp_path)
    assert failed.returncode == 1
    assert "not_converged" in failed.stdout


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((*SIMULATE, "--circle", "0.3,0,0,-1"), ["conductivity", "positive"]),
        ((*SIMULATE, "--circle", "0.3,0.9,0,2"), ["outside the domain"]),
        ((*SIMULATE, "--circle", "0,3,0,0,2"), ["R,X,Y,SIGMA"]),
        ((*SIMULATE, "--setup", "kit5"), ["Unknown setup", "kit4"]),
        ((*SIMULATE, "--nosie", "1"), ["--noise"]),
        ((*SIMULATE[:-1], "data.csv/inner.csv"), ["not a folder"]),
        (("mesh", "--size", "1e-7", "-o", "a.msh"), ["limit"]),
        (("invert", "[bold]absent.csv"), ["[bold]absent.csv does not exist"]),
        (("invert", "data.csv"), ["expected 240, found 3"]),
        (("invert", "data.csv", "--fix", "sigma"), ["NAME=VALUE"]),
    ],
)
def test_bad_input_gets_one_message_and_loses_nothing(tmp_path, arguments, words):
    (tmp_path / "data.csv").write_text("1.5\n2\n3\n")
    assert_refused(run_eit(*arguments, cwd=tmp_path), *words)
    assert [file.read_text() for file in tmp_path.iterdir()] == ["1.5\n2\n3\n"]


@pytest.mark.slow
def test_info_lists_backends_and_describes_files(tmp_path):
    facts = json.loads(run_eit("info", "--json", cwd=tmp_path).stdout)
    assert "cpu" in facts["backends_and_devices"]["jax"]
    (tmp_path / "data.csv").write_text("1.5\nnan\n3\n")
    facts = json.loads(run_eit("info", "data.csv", "--json", cwd=tmp_path).stdout)
    assert (facts["values"], facts["missing"], facts["range_in_V"]) == (3, 1, [1.5, 3])


def test_info_only_counts_the_triangles_of_a_surface(tmp_path):
    write_hull(tmp_path / "head.stl", eit.Sphere(0.1, 0, 0, 0, 1).outline)
    (tmp_path / "head.toml").write_text(
        'domain = {shape = "mesh", file = "head.stl"}\n'
        "electrodes = {count = 4, width = 0.02, contact_impedance = 0.01}\n"
        'protocol = {drive = "adjacent", measure = "adjacent", current = 1}'
    )
    body = json.loads(run_eit("info", "head.toml", "--json", cwd=tmp_path).stdout)["domain"]
    assert body["triangles"] == 2 * body["points"] - 4  # by Euler's formula


@pytest.mark.slow
@pytest.mark.parametrize(
    ("command", "line"),
    [
        (("compare", "--periods", "0-20,22-40"), "A change is from period 1"),
        (("titrate",), f"The curves cross at {CROSSING:.0f}."),
    ],
)
def test_a_chests_study_is_printed_and_written(tmp_path, command, line):
    write_bin(tmp_path / "trial.bin", *make_trial())
    done = run_eit(*command, "trial.bin", "-o", "a.json", "--waveforms", "b.csv", cwd=tmp_path)
    assert (done.returncode, done.stdout.splitlines()[-1]) == (0, "Wrote a.json, b.csv.")
    assert line in done.stdout and "Note: No setup is given" in done.stdout
    assert json.loads((tmp_path / "a.json").read_text())["status"] == "converged"
    assert (tmp_path / "b.csv").stat().st_size
