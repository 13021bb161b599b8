"""With EIT_INPUT_FOLDER, nothing that a file names is read from elsewhere."""

import shutil

import meshio
import pytest

import eit_fenicsx as eit
from cases import INPUTS, SMALL, assert_refused, run_eit, small_mesh

OUTSIDE = "outside the work folder"


@pytest.fixture
def inside(tmp_path, monkeypatch):
    (folder := tmp_path / "work").mkdir()
    shutil.copy(INPUTS / "plain.csv", tmp_path)
    shutil.copy(INPUTS / "plain.csv", folder)
    monkeypatch.setenv("EIT_INPUT_FOLDER", str(folder))
    return folder


def test_only_the_folder_and_the_presets_are_read(inside):
    assert eit.read(inside / "plain.csv").values.size == 208
    assert eit.Setup.load("kit4").electrodes.count == 16
    (inside / "link.csv").symlink_to(inside.parent / "plain.csv")
    for name in ("../plain.csv", "link.csv", "../work2/plain.csv", "../all.zip:plain.csv"):
        with pytest.raises(eit.InputError, match=OUTSIDE):
            eit.read(inside / name)
    with pytest.raises(eit.InputError, match=OUTSIDE):
        eit.read(inside / "plain.csv", patterns=inside.parent / "plain.csv")


@pytest.mark.parametrize(
    ("domain", "electrodes"),
    [
        ('shape = "polygon"\nFILE = "../plain.csv"', "count = 8"),
        ('shape = "mesh"\nfile = "../a.msh"', "count = 8"),
        ('shape = "mesh"\nfile = "../a.mat:model"', "count = 8"),
        ("radius = 1", 'positions = "../plain.csv"'),
        ("radius = 1", 'file = "．．／plain.csv"'),
    ],
)
def test_a_setup_cannot_lead_out(inside, domain, electrodes):
    text = f"[domain]\n{domain}\n[electrodes]\n{electrodes}\nwidth = 0.1\ncontact_impedance = 1\n"
    (inside / "rig.toml").write_text(f"{text}[protocol]\n", encoding="utf-8")
    with pytest.raises(eit.InputError, match=OUTSIDE):
        eit.Setup.load(inside / "rig.toml")


def test_a_mesh_cannot_lead_out(inside, monkeypatch):
    mesh = small_mesh()
    plain = meshio.Mesh(mesh.points, [("triangle", mesh.cells)])
    for path in (inside.parent / "outer.inp", inside / "whole.inp", inside / "a.xdmf"):
        plain.write(path)
    for k, word in enumerate(("*INCLUDE", "*in*clude")):
        (inside / f"{k}.inp").write_text(f"{word},INPUT={inside.parent / 'outer.inp'}\n")
    for name in ("0.inp", "1.inp", "a.xdmf"):
        with pytest.raises(eit.InputError, match=OUTSIDE):
            eit.Mesh.load(inside / name, SMALL.electrodes)
    assert len(eit.Mesh.load(inside / "whole.inp", SMALL.electrodes).cells) >= len(mesh.cells)


def test_a_cohort_cannot_lead_out(inside):
    (inside / "cohort.csv").write_text("subject,file\nA,../plain.csv\n")
    result = run_eit("compare", "cohort.csv", cwd=inside)
    assert result.returncode and OUTSIDE in result.stdout + result.stderr
    assert_refused(run_eit("info", "../plain.csv", cwd=inside), OUTSIDE)
