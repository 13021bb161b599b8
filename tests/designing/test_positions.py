from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, relative
from eit_fenicsx.designing.goals import Detection, Parameters, RegionOfInterest, known_values
from eit_fenicsx.designing.positions import gradient
from eit_fenicsx.model.geometry import slide_electrodes

PEG = eit.Phantom(0.5, [eit.Circle(0.04, 0.0, 0.12, 1.5)])
PLACE = eit.Region("place", 1.0, PEG.shapes[0])
GOALS = {
    "parameters": Parameters(PEG, known_values([], PEG, 8), 1e-5),
    "detection": Detection(PEG, 1e-5),
    "image": RegionOfInterest.of(eit.Phantom(0.5), PLACE, SMALL.domain, 1e-5, 1.0),
}


@pytest.mark.parametrize("name", GOALS)
def test_the_gradient_is_the_criterions(name):
    def value(model):
        criterion = GOALS[name].criterion(model)
        return criterion.value(criterion.jacobian(SMALL.protocol))

    model = eit.Model(SMALL)
    slope = gradient(model, GOALS[name].criterion(model), 1e-5)
    slides = 1e-4 * slope / abs(slope).max()
    change = (value(slide_electrodes(model, slides)) - value(slide_electrodes(model, -slides))) / 2
    assert slope @ slides == pytest.approx(change, rel=0.1 if name == "image" else 0.01)


@pytest.mark.slow
def test_moved_electrodes_gain_more_and_keep_their_order_and_gaps(tmp_path):
    setup = replace(SMALL, electrodes=eit.Electrodes(8, 0.04, 0.01, 10.0, "clockwise"))
    model, known = eit.Model(setup), ["contact_impedance"]
    still, found = (eit.design(model, PEG, noise=1e-4, known=known, positions=p) for p in (0, 1))
    assert found.gain > 1.3 * still.gain
    found.save(tmp_path / "new.toml")
    new = eit.Setup.load(tmp_path / "new.toml")
    angles = np.radians(new.electrodes.positions)
    steps = (angles - np.roll(angles, -1)) % (2 * np.pi)
    assert steps.sum() == pytest.approx(2 * np.pi) and 0.2 * steps.min() > 1.5 * 0.04 - 1e-6
    J = eit.Model(new).jacobian(PEG)
    assert relative(found.noise * np.sqrt(np.diag(np.linalg.inv(J.T @ J))), found.after.std) < 1e-2


def test_a_given_mesh_cannot_be_laid_out_again():
    model = eit.Model(SMALL, mesh=eit.Mesh.generate(SMALL, "paper", 0.025))
    with pytest.raises(eit.InputError, match="given mesh"):
        eit.design(model, PEG, noise=1e-3, positions=True)


def test_electrodes_on_the_face_are_refused_by_name():
    places = [(0.5, 0), (0, 0.5), (-0.5, 0), (0, -0.5)]
    electrodes = eit.Electrodes(4, 0.2, 0.01, positions=places, placement="face")
    model = eit.Model(eit.Setup(eit.Disk(1.0), electrodes, eit.Protocol.standard(4)))
    with pytest.raises(eit.InputError, match="some lie on the face"):
        eit.design(model, eit.Phantom(1.0), noise=1e-3, positions=True)
