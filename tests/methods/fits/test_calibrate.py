"""Calibration against rigs that are known, and against the real tanks."""

import json
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, INPUTS, SMALL, assert_refused, relative, run_eit, shared, small_mesh
from eit_fenicsx.model.deformations import Deformations
from eit_fenicsx.model.geometry import slide_setup
from eit_fenicsx.setup.toml_writer import write_setup

RIG = eit.Setup.load(INPUTS / "adjacent.toml")
WATER, ROD = eit.Phantom(0.2), eit.Phantom(0.2, [eit.Circle(0.02, 0.04, 0.02, 0.02)])
SHIFTS = 0.1 * np.radians(2) * np.random.default_rng(3).standard_normal(16)
CHANNELS = eit.Channels(
    *(1 + 0.02 * np.random.default_rng(0).standard_normal((2, 8))),
    *np.random.default_rng(1).standard_normal((3, 8)),
)


@pytest.fixture(scope="module")
def frames():
    source = eit.Model(slide_setup(RIG, SHIFTS))
    return [source.simulate(body, noise=1e-3, seed=k) for k, body in enumerate((WATER, ROD))]


def test_of_a_file_with_a_reference_that_is_the_empty_body():
    found = eit.calibrate(eit.Model(RIG), eit.read(INPUTS / "plain.csv"))
    assert found.status == "converged"
    assert found.values["background"] == pytest.approx([0.2], rel=5e-3)


def seen(shifts):
    """Less the three motions that a disk's data cannot show."""
    return np.fft.irfft(np.fft.rfft(shifts) * (np.arange(9) > 1))


@pytest.mark.slow
def test_the_command_gives_a_setup_in_which_the_rod_is_found(frames, tmp_path):
    np.savetxt(tmp_path / "empty.csv", frames[0])
    arguments = "--setup", INPUTS / "adjacent.toml", "-o", "better.toml", "--json"
    result = run_eit("calibrate", "empty.csv", *arguments, cwd=tmp_path)
    found, better = json.loads(result.stdout), eit.Setup.load(tmp_path / "better.toml")
    assert (result.returncode, found["status"]) == (0, "converged")
    assert found["misfit"] < 1.2e-3 < 0.1 < found["misfit_before"]
    assert any("conformal" in note for note in found["warnings"])
    assert (tmp_path / "better.png").stat().st_size > 10_000
    assert list(better.electrodes.positions) == found["positions"]
    assert relative(seen(found["shifts"]), seen(SHIFTS)) < 0.03
    assert 0.3 < np.std((found["shifts"] - SHIFTS) / found["shifts_std"]) < 2
    assert abs(found["background"] - 0.2) < 3 * found["background_std"] < 0.01
    fit = eit.invert(eit.Model(better), frames[1])
    assert fit.status == "converged"
    assert np.linalg.norm((fit.phantom.parameters - ROD.parameters)[:3]) < 0.004


@pytest.mark.parametrize("quality", ["default", pytest.param("fine", marks=pytest.mark.slow)])
@pytest.mark.slow
def test_a_reference_places_the_electrodes_of_a_fit(frames, quality):
    fit = eit.invert(eit.Model(RIG, quality=quality), frames[1], reference=frames[0])
    assert fit.status == "converged"
    assert any("so they are moved" in note for note in fit.warnings)
    assert np.abs((fit.phantom.parameters - ROD.parameters) / fit.std).max() < 3
    # The unseen motions shift the rod by about a sixth of what each electrode is off.
    assert 0.1 < fit.std[1] / np.std(SHIFTS) < 0.4


@pytest.mark.slow
def test_gains_are_not_taken_for_positions():
    gains = 1 + 0.05 * np.random.default_rng(0).standard_normal((2, 16))
    source = eit.Model(replace(RIG, channels=eit.Channels(*gains)))
    empty, data = (source.simulate(p, noise=1e-3, seed=k) for k, p in enumerate((WATER, ROD)))
    assert eit.invert(eit.Model(RIG), data, reference=empty, start=ROD).setup == RIG


def test_channels_by_hand():
    rows = eit.Protocol.four_electrode(8, [[2, 3, 8, 1], [2, 3, 2, 3]], 1e-3)
    ideal, mesh = replace(SMALL, protocol=rows), small_mesh()
    v = eit.Model(ideal, mesh=mesh).simulate(WATER)
    a, b, o, up, down = map(np.array, vars(CHANNELS).values())
    expected = [
        a[1] * b[7] * v[0] + 1e-3 * (o[7] - o[0]),
        a[1] * b[1] * v[1] + 1e-3 * (o[1] - o[2] + up[1] + down[2]),
    ]
    model = eit.Model(replace(ideal, channels=CHANNELS), mesh=mesh)
    assert model.simulate(WATER) == pytest.approx(expected, rel=1e-12)
    slope = (model.simulate(eit.Phantom(0.2001)) - model.simulate(eit.Phantom(0.1999))) / 2e-4
    assert model.jacobian(WATER)[:, 0] == pytest.approx(slope, rel=1e-5)


@pytest.mark.slow
def test_the_jax_function_has_the_channels():
    import jax

    from jax_backend import voltage_function

    model = eit.Model(replace(SMALL, channels=CHANNELS), mesh=small_mesh())
    sigma = np.full(len(model.mesh.cells), 0.2)
    with jax.enable_x64(True):
        assert relative(np.array(voltage_function(model)(sigma)), model.simulate(sigma)) < 1e-9


def test_channels_are_found_saved_and_taken_out(tmp_path):
    skips = np.vstack([np.eye(8) - np.roll(np.eye(8), k, axis=1) for k in (1, 2, 3)])
    setup = replace(SMALL, protocol=eit.Protocol.standard(8, skips, "adjacent", 1e-3))
    mesh, rod = small_mesh("default"), eit.Phantom(0.2, [eit.Circle(0.05, 0.07, 0.05, 0.5)])
    source = eit.Model(replace(setup, channels=CHANNELS), mesh=mesh)
    empty = source.simulate(WATER, noise=1e-4, seed=0)
    found = eit.calibrate(eit.Model(setup, mesh=mesh), empty)
    for name, truth in vars(CHANNELS).items():
        assert np.abs((found.values[name] - truth) / found.std[name]).max() < 4
    assert np.corrcoef(found.values["drive_gains"], CHANNELS.drive_gains)[0, 1] > 0.99
    found.save(tmp_path / "better.toml")
    assert eit.Setup.load(tmp_path / "better.toml") == found.setup
    fit = eit.invert(source, source.simulate(rod), start=rod)
    assert fit.phantom.parameters == pytest.approx(rod.parameters, rel=1e-6)


@pytest.mark.slow
def test_an_oval_tank_that_was_taken_for_round():
    truth = replace(RIG, domain=eit.Oval(0.103, 0.097, 0.05))
    empty = eit.Model(truth).simulate(WATER, noise=3e-4, seed=0)
    found = eit.calibrate(eit.Model(RIG), empty, outline=True)
    assert found.status == "converged"
    assert np.abs(truth.domain.distance(np.array(found.setup.domain.points))).max() < 6e-4
    assert relative(eit.Model(found.setup).simulate(eit.Phantom(found.background)), empty) < 1e-3


def test_a_tank_that_is_not_empty_is_a_poor_fit():
    model = eit.Model(RIG)
    full = eit.Phantom(0.2, [eit.Circle(0.03, 0.05, 0.02, 0.02)])
    found = eit.calibrate(model, model.simulate(full, noise=1e-3, seed=0))
    assert found.status == "poor_fit"
    assert any("empty" in note for note in found.warnings)


def test_what_cannot_be_calibrated_is_refused(tmp_path):
    with pytest.raises(eit.InputError, match="chest"):
        eit.calibrate(eit.Model(eit.Setup.load("adult"), quality="paper"), np.ones(208))
    can = eit.Model(
        replace(
            CAN, domain=eit.Ball(1.0), electrodes=eit.Electrodes(6, 0.4, 0.05, rings=[-0.3, 0.3])
        ),
        quality="paper",
    )
    with pytest.raises(eit.InputError, match="Only the outline of a disk"):
        eit.calibrate(can, can.simulate(WATER), outline=True)
    with pytest.raises(eit.InputError, match="8 numbers for 16 electrodes"):
        replace(RIG, channels=CHANNELS)
    with pytest.raises(eit.InputError, match="positive"):
        eit.Channels(drive_gains=[1, 0])
    assert_refused(run_eit("calibrate", "a.csv", "-o", "a.txt", cwd=tmp_path), ".toml")


@pytest.mark.slow
@pytest.mark.parametrize(("name", "file"), [("kit4", "datamat_1_0.mat"), ("ktc2023", "ref.mat")])
def test_a_real_misfit_halves_on_drives_left_out(models, name, file):
    empty = eit.read(shared(f"data/{name}/{file}"))
    out = empty.protocol.pairs[:, 0] % 3 == 0
    found = eit.calibrate(models(name), replace(empty, values=np.where(out, np.nan, empty.values)))
    after = eit.Model(found.setup).simulate(eit.Phantom(found.background))
    assert found.status == "converged"
    assert (
        relative(after[out], empty.values[out]) < relative(found.before[out], empty.values[out]) / 2
    )


@pytest.mark.slow
def test_the_command_moves_the_electrodes_of_a_given_mesh(frames, tmp_path):
    np.savetxt(tmp_path / "empty.csv", frames[0])
    eit.Mesh.generate(RIG).save(tmp_path / "tank.msh")
    arguments = "--setup", INPUTS / "adjacent.toml", "--mesh", "tank.msh", "-o", "better.toml"
    result = run_eit("calibrate", "empty.csv", *arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "shift (mm)" in result.stdout
    better = eit.Model(eit.Setup.load(tmp_path / "better.toml"))
    assert relative(better.simulate(eit.Phantom(better.setup.background)), frames[0]) < 3e-3
    assert (tmp_path / "better.png").stat().st_size > 10_000


@pytest.mark.slow
def test_the_command_moves_the_electrodes_of_a_cylinder(tmp_path):
    electrodes = eit.Electrodes(12, 0.4, 0.05, rings=[0.4, 0.9])
    rig = replace(CAN, electrodes=electrodes, protocol=eit.Protocol.standard(12))
    shifts = 0.03 * np.random.default_rng(0).standard_normal(24)
    source = Deformations(eit.Model(rig, quality="paper"), False).model(shifts)
    np.savetxt(tmp_path / "empty.csv", source.simulate(WATER, noise=1e-4, seed=0))
    write_setup(tmp_path / "rig.toml", rig)
    arguments = "--setup", "rig.toml", "--quality", "paper", "--outline", "-o", "better.toml"
    result = run_eit("calibrate", "empty.csv", *arguments, cwd=tmp_path)
    assert result.returncode == 0, result.stdout + result.stderr
    assert all(words in result.stdout for words in ("shift round", "shift up", "and of height"))
    better = eit.Setup.load(tmp_path / "better.toml")
    expected = eit.Model(source.setup).simulate(WATER)
    before, after = (
        relative(eit.Model(setup).simulate(WATER), expected) for setup in (rig, better)
    )
    assert after < 0.5 * before
    assert (tmp_path / "better.png").stat().st_size > 10_000
