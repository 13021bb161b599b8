from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, small_mesh, with_contacts
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.inverse.observations import Observations
from eit_fenicsx.methods.calibration.homogeneous import fit_homogeneous


def calibrated(model, frame):
    frames = prepare(model, frame, frame)
    return fit_homogeneous(model, Observations.of(frames, frames.values, None), eit.Phantom)


@pytest.mark.parametrize("stated", [1e-7, 1e-2, 1.0])
def test_contacts_are_found_however_wrong_the_setups_are(stated):
    model = eit.Model(with_contacts(SMALL, stated), mesh=small_mesh(), order=1)
    z = SMALL.electrodes.impedances
    found = calibrated(model, model.simulate(eit.Phantom(0.3), contact_impedance=z))
    assert (found.background, found.z) == (pytest.approx(0.3, rel=1e-4), pytest.approx(z, rel=1e-3))


def test_contacts_that_the_readings_hardly_see_stay_near_the_setups():
    setup = replace(with_contacts(SMALL, 0.5), protocol=eit.Protocol.standard(8))
    model = eit.Model(setup, mesh=small_mesh(), order=1)
    frame = model.simulate(eit.Phantom(0.3), noise=1e-2, seed=0)
    assert eit.image(model, frame, reference=frame, linear=True).contact_impedance == pytest.approx(
        np.full(8, 0.5), rel=0.5
    )
