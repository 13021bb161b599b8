"""The commands that make complex data."""

from pathlib import Path

import h5py
import meshio
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT, relative
from eit_fenicsx.cli.dispatch import app

SETUP = (ROOT / "tests" / "formats" / "setup-1.toml").read_text()


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: app([*line.split(), "--quality", "paper"], standalone_mode=False)


def voltages(path):
    table = np.genfromtxt(path, delimiter=",", names=True)
    return table, table["real"] + 1j * table["imaginary"]


def test_simulate_with_complex_values(run, models):
    run("simulate --background 0.5+0.1j --circle 0.3,0.4,0.2,1-0.2i -o v.csv --potentials u.vtu")
    model, phantom = (
        models(quality="paper"),
        eit.Phantom(0.5 + 0.1j, [eit.Circle(0.3, 0.4, 0.2, 1 - 0.2j)]),
    )
    assert relative(voltages("v.csv")[1], model.simulate(phantom)) < 1e-12
    fields = meshio.read("u.vtu").point_data
    u = fields["potential_2"] + 1j * fields["potential_2_imaginary"]
    assert relative(u, model.potentials(phantom)[1]) < 1e-12


def test_simulate_materials_at_several_frequencies(run, models):
    materials = "--background 0.5:80 --circle 0.3,0.4,0.2,0.2:4:7000:4e-7:0.1"
    run(f"simulate {materials} --frequency 1e4,1e6 -o v.csv")
    table, found = voltages("v.csv")
    for hertz in (1e4, 1e6):
        inner = eit.admittivity(0.2, 4, hertz, dispersions=[(7000, 4e-7, 0.1)])
        phantom = eit.Phantom(eit.admittivity(0.5, 80, hertz), [eit.Circle(0.3, 0.4, 0.2, inner)])
        expected = models(quality="paper").simulate(phantom)
        assert relative(found[table["frequency"] == hertz], expected) < 1e-12


@pytest.mark.parametrize(
    ("options", "background", "inner"),
    [
        ("--phase 10,30", (10, 30), (10, 30)),
        ("--background 1+1j", (45, 45), (45, 45)),
        ("--background 1,2+2j --phase 70,80", (0, 45), (70, 80)),
    ],
)
def test_a_complex_dataset(run, models, options, background, inner):
    run(f"dataset {options} --cases 3 --max-shapes 1 --noise 0.01 --pixels 32 -o set.h5")
    with h5py.File("set.h5") as file:
        assert file.attrs["version"] == 2
        p = np.column_stack([file["shapes"][:, 0], file["background"]])
        clean, noisy, image = (file[name][2] for name in ("clean_voltages", "voltages", "images"))
    for values, (low, high) in ((p[:, 4], background), (p[:, 3], inner)):
        assert abs(np.angle(values, deg=True) - (low + high) / 2).max() < (high - low) / 2 + 1e-9
    circle = eit.Circle(*p[2, :3].real, p[2, 3])
    assert relative(clean, models(quality="paper").simulate(eit.Phantom(p[2, 4], [circle]))) < 1e-12
    assert relative(noisy, clean) == pytest.approx(0.01, rel=0.2)
    assert image[int(16 * (1 - circle.y)), int(16 * (1 + circle.x))] == np.complex64(circle.sigma)


@pytest.mark.parametrize(
    ("line", "cause"),
    [
        ("simulate -o v.csv --background 0.5:80", "Give --frequency"),
        ("simulate -o v.csv --background 0.5:80:10 --frequency 1e3", "incomplete Cole-Cole"),
        ("simulate -o v.csv --background 0.5:-80 --frequency 1e3", "permittivity cannot be"),
        ("simulate -o v.csv --background 1 --frequency 1e3 --frequency 1000", "twice"),
        ("simulate -o v.csv --background 0,5", "decimals with a point"),
        ("simulate -o v.csv --background -1+1j", "passive"),
        ("simulate -o v.csv --background 1 --circle 0.3j,0,0,1", "r must be real"),
        ("dataset -o v.h5 --cases 1 --phase 0,90", "between -90 and 90"),
    ],
)
def test_bad_values(run, line, cause):
    with pytest.raises(eit.InputError, match=cause):
        run(line)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ('"0.01 - 0.02i"', 8 * [0.01 - 0.02j]),
        ('[1, 1, 1, 1, 1, 1, 1, "-2j"]', [*7 * [1], -2j]),
        ("0.01-0.02j", "in quotes"),
        ('"0.01 ohm"', "without a unit"),
        ('"-0.01-0.02j"', "passive"),
    ],
)
def test_contact_impedances_in_a_setup_file(tmp_path, text, expected):
    path = tmp_path / "rig.toml"
    path.write_text(SETUP.replace("contact_impedance = 0.01", f"contact_impedance = {text}"))
    if isinstance(expected, str):
        with pytest.raises(eit.InputError, match=expected):
            eit.Setup.load(path)
    else:
        assert eit.Setup.load(path).electrodes.impedances.tolist() == expected
