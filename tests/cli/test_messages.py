"""Notes and errors say nothing false."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, INPUTS, SMALL, small_mesh
from eit_fenicsx.cli.dispatch import app
from eit_fenicsx.cli.options.data import DifferenceOptions


@pytest.mark.parametrize(
    ("given", "said"), [("Clockwise", "clockwise"), (None, "counterclockwise")]
)
def test_the_assumed_disk_has_the_stated_direction(given, said):
    setup, data, _ = DifferenceOptions(INPUTS / "plain.csv", direction=given).load()
    assert setup.electrodes.direction == said
    assert any(f"numbered {said} from" in note for note in data.notes)


@pytest.mark.parametrize(("radius", "blames_unit"), [(0.15, False), (0.25, False), (20.0, True)])
def test_the_unit_of_a_position_is_blamed_only_if_it_may_be_wrong(radius, blames_unit):
    electrodes = eit.Electrodes(2, 0.02, 0.01, positions=[(radius, 0), (-radius, 0)])
    with pytest.raises(eit.InputError, match="m from the wall") as refusal:
        eit.Setup(eit.Disk(0.2), electrodes, eit.Protocol([[1, -1]], [[1, -1]]))
    assert ("metres" in str(refusal.value)) == blames_unit


def test_jax_transformations_are_sent_to_the_voltage_function():
    import jax

    model = eit.Model(SMALL, mesh=small_mesh(), order=1)
    ones = np.ones(len(model.mesh.cells))
    for simulate in (
        lambda x: model.simulate(x * ones),
        lambda x: model.simulate(ones, contact_impedance=x),
        lambda x: model.simulate(ones, contact_impedance=8 * [x]),
        lambda x: model.simulate(eit.Phantom(x)),
        lambda x: model.simulate(eit.Phantom(1.0, [eit.Circle(0.05, 0, 0, x)])),
    ):
        with pytest.raises(eit.InputError, match="voltage_function"):
            jax.grad(lambda x, simulate=simulate: simulate(x).sum())(1.0)


def test_a_tank_with_its_own_setup_is_not_told_to_get_one():
    model = eit.Model(replace(SMALL, protocol=eit.Protocol.standard(8)), mesh=small_mesh(), order=1)
    core = eit.Circle(0.12, 0.06, 0, 0.05)
    reference, data = (model.simulate(eit.Phantom(s, [core])) for s in (1.0, 1.02))
    notes = eit.image(model, data, reference=reference, linear=True).warnings
    (far,) = (note for note in notes if "far from the model" in note)
    assert "needs its own setup" not in far and "check the setup" in far


@pytest.mark.slow
def test_a_3d_image_has_64_pixels_a_side_unless_told_otherwise(tmp_path, monkeypatch):
    from eit_fenicsx.files.text.delimited import write_csv
    from eit_fenicsx.setup.toml_writer import write_setup

    monkeypatch.chdir(tmp_path)
    write_setup("can.toml", CAN)
    model = eit.Model(CAN, quality="paper")
    for name, shapes in (("empty.csv", []), ("data.csv", [eit.Sphere(0.3, 0.3, 0, 0.6, 2 + 1j)])):
        write_csv(name, CAN.protocol, model.simulate(eit.Phantom(1 + 0.2j, shapes)))
    command = "image data.csv --reference empty.csv --setup can.toml --quality paper --linear"
    for more, side in (("", 64), ("--pixels 20", 20)):
        app(f"{command} --admittivity -o a.npy {more}".split(), standalone_mode=False)
        voxels = np.load("a.npy")
        assert (voxels.shape, voxels.dtype) == (3 * (side,), complex)
        assert np.isfinite(voxels).mean() == pytest.approx(np.pi / 4, abs=0.02)
