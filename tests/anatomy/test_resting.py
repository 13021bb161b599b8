"""The chest that a reference frame shows, against bodies that the ensemble does not hold."""

from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, relative
from eit_fenicsx.anatomy.body import SolvedChest
from eit_fenicsx.anatomy.ensemble import QUICK
from eit_fenicsx.anatomy.extrusion import HEIGHTS, readout
from eit_fenicsx.anatomy.patient import examine_patient, simulate_mean_chest
from eit_fenicsx.anatomy.section import Section


@pytest.fixture(scope="module")
def model(chest):
    return eit.Model(chest(), quality="paper")


@pytest.fixture(scope="module")
def typical(model):
    return examine_patient(
        model, "adult", simulate_mean_chest(model, "adult", (), QUICK), (), QUICK
    )


@pytest.mark.parametrize(("place", "change"), [((0.6, 0.35), -1.5), ((-0.5, -0.4), 1.5)])
def test_air_fluid_and_the_outline_are_found(model, typical, place, change):
    section, outline = typical.section, np.r_[0.08, 0.1, np.zeros(6)]
    lesion = np.linalg.norm(section.mesh.points - place, axis=1) < 0.3
    logs = typical.ensemble.mean + change * np.outer(lesion, HEIGHTS < 0.7)
    frame = (
        typical.readings.rows @ SolvedChest(section, outline, logs, model.backend).solution.transfer
    )
    frame *= np.random.default_rng(0).lognormal(0, 0.02, len(frame))
    chest = examine_patient(model, "adult", frame, (), QUICK).chest
    found = (chest.body.log_conductivity - typical.ensemble.mean)[:, 0]
    assert 0.4 < found[lesion].mean() / change < 1.2 and abs(found[~lesion].mean()) < 0.2
    assert chest.body.outline[:2] == pytest.approx(outline[:2], abs=0.05)


def test_useless_gains_leave_the_typical_chest(model, typical):
    frame = typical.readings.reference * np.random.default_rng(0).lognormal(0, 0.4, 208)
    chest = examine_patient(model, "adult", frame, (), QUICK).chest
    assert not chest.is_own and not chest.scores.any()
    assert chest.error == pytest.approx(0.4, rel=0.2)


@pytest.mark.parametrize("layout", ["zigzag", "square"])
def test_two_planes_match_a_cylinder(layout):
    belt = eit.Electrodes(8, 0.03, 0.02, rings=[0.26, 0.34], layout=layout)
    protocol = eit.Protocol.standard(8)
    flat = eit.Setup(eit.Disk(0.2), belt, protocol, anatomy="pig")
    section = Section.of(flat, 0.16)
    uniform = np.zeros((len(section.mesh.points), len(HEIGHTS)))
    body = SolvedChest(section, np.zeros(8), uniform, eit.Model(SMALL, quality="paper").backend)
    tank = eit.Setup(eit.Cylinder(0.2, 0.6), replace(belt, height=0.02), protocol)
    solid = eit.Model(tank, mesh=eit.Mesh.generate(tank, "paper", 0.03), order=1)
    expected = solid.simulate(np.ones(len(solid.mesh.cells)))
    assert relative(readout(section, protocol) @ body.solution.transfer / 0.2, expected) < 0.08
    with pytest.raises(eit.InputError, match="3D domain"):
        replace(flat, anatomy=None)
