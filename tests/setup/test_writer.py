import tomllib
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, ROOT, SMALL
from eit_fenicsx.problem.acquisition.protocol import conventions
from eit_fenicsx.setup.setup import PRESETS
from eit_fenicsx.setup.toml_writer import write_setup

FORMATS = ROOT / "tests" / "formats"
WAVES = eit.Protocol.standard(8, "trigonometric", "adjacent", 2e-3)
PROTOCOLS = {
    "drive": eit.Protocol.standard(8, "skip-2", order="fixed", polarity="reversed", exclude=[3]),
    "measure": eit.Protocol.standard(8, WAVES.drives, "adjacent", polarity="reversed"),
    "rows": eit.Protocol.four_electrode(8, [[3, 1, 5, 6], [1, 2, 4, 0]], [1e-3, 2e-3]),
    "pairs": eit.Protocol(WAVES.drives, WAVES.measures, [[4, 1], [0, 7], [2, 2]]),
}


def written(tmp_path, setup):
    write_setup(path := tmp_path / "new.toml", setup, "Two\nlines")
    assert eit.Setup.load(path) == setup
    return tomllib.loads(path.read_text("utf-8"))


@pytest.mark.parametrize("source", [*PRESETS, *sorted(FORMATS.glob("setup-*.toml"))])
def test_a_written_setup_comes_back(tmp_path, source):
    written(tmp_path, eit.Setup.load(source))


@pytest.mark.parametrize("key", PROTOCOLS)
def test_each_protocol_takes_its_shortest_form(tmp_path, key):
    file = written(tmp_path, replace(SMALL, protocol=PROTOCOLS[key]))
    assert key in file["protocol"] and file["version"] == (4 if key == "pairs" else 1)
    ours, theirs = map(
        conventions, (PROTOCOLS[key], eit.Setup.load(tmp_path / "new.toml").protocol)
    )
    assert (ours.polarity, ours.exclude) == (theirs.polarity, theirs.exclude)


def test_rings_positions_and_a_given_mesh(tmp_path):
    written(tmp_path, CAN)
    angles = np.linspace(3, 310, 8).tolist()
    written(tmp_path, replace(SMALL, electrodes=eit.Electrodes(8, 0.05, 0.01, positions=angles)))
    mesh = eit.Mesh.load(FORMATS / "mesh.msh")
    halves = {"lüng": np.flatnonzero(mesh.centroids[:, 0] > 0)}
    mesh = eit.Mesh(mesh.points, mesh.cells, mesh.electrodes, mesh.nodes, groups=halves)
    setup = eit.Model(replace(SMALL, regions=[eit.Region("lüng", 0.2)]), mesh=mesh).setup
    assert written(tmp_path, setup)["domain"]["file"] == "new.toml.msh"


def test_stored_pairs():
    protocol = eit.Setup.load(FORMATS / "setup-4.toml").protocol
    drives = 1e-3 * np.array([[1, -1, 0, 0], [1, 1, -1, -1]])
    assert protocol == eit.Protocol(drives, [[0, 0, -1, 1], [0, -1, 1, 0]], [[0, 0], [1, 1]])
