import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER
from eit_fenicsx.setup.setup import PRESETS

TEXT = PRESETS["paper"].read_text()


def load(tmp_path, text, encoding="utf-8"):
    (tmp_path / "rig.toml").write_bytes(text.encode(encoding))
    return eit.Setup.load(tmp_path / "rig.toml")


def test_the_papers_patterns():
    theta = 2 * np.pi * np.arange(16) / 16
    waves = [np.cos(j * theta) for j in range(1, 9)] + [np.sin(j * theta) for j in range(1, 8)]
    np.testing.assert_allclose(PAPER.protocol.drives, 3e-3 * np.array(waves), atol=1e-16)
    assert len(PAPER.protocol) == 240


def test_kit4_is_numbered_clockwise_from_the_top():
    assert np.degrees(eit.Setup.load("kit4").electrodes._angles[:2]) == pytest.approx([90, 67.5])


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_a_setup_as_people_save_it(tmp_path, encoding):
    text = "# 5 µm\n" + TEXT.replace("radius", "Radius").replace('"disk"', "“Disk”")
    assert load(tmp_path, text.replace("\n", "\r\n"), encoding) == PAPER


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("radius", "raduis", "Did you mean 'radius'"),
        ("radius = 1.0", "radius = -1.0", "radius must be positive"),
        ("radius = 1.0", "radius = 1,5", "with a point"),
        ("width = 0.0", "width = 0.5", "Electrodes 1 and 2 overlap"),
        ("count = 16", "count = 1000000", "whole number from 2"),
        ("= 5e-6", "= [1, 2]", "expected 16, found 2"),
        ("= 5e-6", "= 0", "must be positive"),
        ('"trigonometric"', f"[{[1.0] + 15 * [0.0]}]", "drive 1 sum to 0.003 A"),
        ("current = 0.003", "", "no 'current'"),
        ("version = 1", "version = 99", "Upgrade"),
        ("[protocol]", "[protokoll]", "Unknown table"),
    ],
)
def test_a_bad_setup_names_its_cause(tmp_path, old, new, cause):
    with pytest.raises(eit.InputError, match=cause):
        load(tmp_path, TEXT.replace(old, new))


@pytest.mark.parametrize(
    ("drive", "values"), [("adjacent", 208), ("opposite", 192), ("skip-2", 208)]
)
def test_pair_protocols_skip_the_driven_electrodes(drive, values):
    protocol = eit.Protocol.standard(16, drive, "adjacent" if drive != "skip-2" else drive)
    d, m = protocol.pairs.T
    assert len(protocol) == values
    assert not (protocol.drives[d] * protocol.measures[m]).any()
