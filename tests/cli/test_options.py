"""The options that commands share, without running a command."""

import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.cli.options.chest import ChestOptions
from eit_fenicsx.cli.options.model import ModelOptions
from eit_fenicsx.problem.acquisition.protocol import conventions
from lungs.pixel_lungs import write_bin


@pytest.mark.parametrize("current", [1.0, 2.0])
def test_a_3d_setup_keeps_its_exclusions_beside_a_files_own_patterns(current):
    protocol = eit.Protocol.standard(8, exclude=[3])
    setup = eit.Setup(eit.Cylinder(1, 1), eit.Electrodes(8, 0.3, 0.01), protocol)
    data = eit.Measurement(np.ones(40), eit.Protocol.standard(8, current=current))
    model = ModelOptions(quality="paper").model_for(setup, data)
    assert conventions(model.setup.protocol).exclude == (3,)


def test_a_stated_rate_is_that_of_all_a_devices_images(tmp_path):
    write_bin(path := tmp_path / "chest.bin", np.random.default_rng(0).normal(size=(9, 32, 32)))
    found = ChestOptions(path, frames="3,5,7", frame_rate=50).load_recording(path)[1].coefficients
    assert found.frame_rate == 25
    assert found.times == pytest.approx([0.04, 0.08, 0.12])
