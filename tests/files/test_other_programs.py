"""HDF5 files, records and meshes that other programs save, and arrays past the limit."""

import io
import json
import struct
import zlib

import h5py
import meshio
import numpy as np
import pytest
from scipy.spatial import Delaunay

import eit_fenicsx as eit
from cases import run_eit, shared
from eit_fenicsx.setup.on_mesh import load_mesh_for
from files import samples
from files.samples import ADJACENT, hdf5, matlab, passive_rows, recording

FRAMES = recording(3)


def test_hdf5_is_read_as_matlab_is(read, tmp_path):
    data = read(hdf5({"device/frames": FRAMES, "device/empty": ADJACENT, "who": "Roe"}, fps=20))
    assert np.array_equal(data.values, FRAMES) and np.array_equal(data.reference, ADJACENT)
    assert (data.format, data.frame_rate) == ("HDF5", 20)
    assert json.loads(run_eit("info", "data", "--json", cwd=tmp_path).stdout)["frames"] == 3
    two = hdf5({"a/x": FRAMES.T, "a/y": 1j * FRAMES})
    assert np.array_equal(read(two, variable="/a/x").values, FRAMES)
    assert np.array_equal(read(two, variable="a.y", admittivity=True).values, 1j * FRAMES)
    with pytest.raises(eit.InputError, match=r"a.x \(208 × 3\), a.y"):
        read(two)


def test_the_hdf5_layout_of_sciospec_and_eidors(read):
    protocol = eit.Protocol.standard(16, "skip-2", "skip-2", 0.002)
    datasets = {"Meas.V.Real": FRAMES, "Meas.V.Imag": -0.1 * FRAMES, "Meas.V.Abs": FRAMES}
    bare = read(hdf5({f"data/DS1/{k}": v for k, v in datasets.items()}), admittivity=True)
    assert bare.values == pytest.approx(FRAMES * (1 - 0.1j))
    datasets |= {"Time.Meas(s)": [0, 0.5, 1], "protocol/Stim.I.freq(Hz)": 208 * [1e4]}
    for k in range(16):
        datasets[f"protocol/Stim.I.{k + 1:02}(A)"] = protocol.drives[protocol.pairs[:, 0], k]
        datasets[f"protocol/Meas.V.{k + 1:02}(V)"] = protocol.measures[protocol.pairs[:, 1], k]
    data = read(hdf5({f"data/DS1/{k}": v for k, v in datasets.items()}))
    assert np.array_equal(data.values, FRAMES) and data.protocol == protocol
    assert (data.frame_rate, data.frequencies.tolist()) == (2, [1e4])


@pytest.mark.parametrize("turn", [np.asarray, np.transpose])
def test_a_record_for_each_drive(read, turn):
    run = [{"drive": [k, k + 1], "Z": turn(FRAMES.reshape(3, 16, 13)[:, k])} for k in range(16)]
    content = matlab({"settings": {"inputs": np.arange(40.0)}, "run": np.array(run)})
    with pytest.raises(eit.InputError, match=r"settings.inputs \(40\), run.Z "):
        read(content)
    assert np.array_equal(read(content, variable="run.Z").values, FRAMES)
    assert np.array_equal(read(matlab({"run": np.array(run)})).values, FRAMES)


@pytest.mark.parametrize(("dimensions", "first"), [(2, 1), (3, 1), (3, 0)])
def test_points_and_cells_are_a_mesh(tmp_path, dimensions, first):
    points = np.random.default_rng(0).uniform(size=(60, dimensions))
    cells = Delaunay(points).simplices
    (path := tmp_path / "body.mat").write_bytes(matlab({"p": points, "t": cells + first}))
    with pytest.raises(eit.InputError, match="a mesh, in 'p' and 't'"):
        eit.read(path)
    if not first:
        facts = json.loads(run_eit("info", path, "--json", cwd=tmp_path).stdout)
        assert (facts["format"], facts["cells"], facts["vertices"]) == ("mesh", len(cells), 60)


@pytest.mark.parametrize("name", ["body.mat", "body.matched.vtu"])
def test_such_a_mesh_takes_electrodes(tmp_path, name):
    points = np.indices((6, 6)).reshape(2, -1).T / 5 - 0.5
    cells, path = Delaunay(points).simplices, tmp_path / name
    if path.suffix == ".mat":
        path.write_bytes(matlab({"vtx": points, "tri": cells + 1}))
    else:
        meshio.write_points_cells(path, np.insert(points, 2, 0, axis=1), [("triangle", cells)])
    (tmp_path / "rig.toml").write_text(
        f'domain = {{shape = "mesh", file = "{name}"}}\n'
        "electrodes = {count = 4, width = 0.2, contact_impedance = 0.01}\n"
        'protocol = {drive = "adjacent", measure = "adjacent", current = 1}'
    )
    disk = eit.Setup(eit.Disk(0.5), eit.Electrodes(4, 0.2, 0.01), eit.Protocol.standard(4))
    for mesh in (
        eit.Mesh.load(path, disk.electrodes),
        eit.Mesh.generate(eit.Setup.load(tmp_path / "rig.toml")),
        load_mesh_for(disk, path),
    ):
        assert (len(mesh.electrodes), np.ptp(mesh.points, axis=0).tolist()) == (4, [1, 1])


@pytest.mark.parametrize("height", [0, 1])
def test_positions_beside_a_list_of_electrodes_are_no_mesh(read, height):
    angles = np.arange(16) * np.pi / 8
    points = np.c_[np.cos(angles), np.sin(angles), height * (np.arange(16) % 2)]
    rows = passive_rows()[passive_rows()[:, 3] > passive_rows()[:, 0]]
    data = read(matlab({"xyz": points, "rows": rows, "v": samples.voltages_of(rows)}))
    assert data.protocol == eit.Protocol.four_electrode(16, rows)


def test_the_made_up_files_of_other_programs():
    assert eit.read(shared("cases/frames.h5")).values.shape == (3, 208)
    assert eit.read(shared("cases/records.mat"), variable="run.Z").values.shape == (3, 256)
    with pytest.raises(eit.InputError, match="a mesh, in 'vtx' and 'tri'"):
        eit.read(shared("cases/body.mat"))


@pytest.mark.parametrize("shape", [(1_000_001, 208), (208, 1_000_001), (1_000_001, 16, 13)])
def test_too_many_frames_are_refused_from_the_header(read, shape):
    """None of these files holds its values, so a reader that went on would find it truncated."""
    header = {"descr": "<f8", "fortran_order": False, "shape": shape}
    np.lib.format.write_array_header_1_0(npy := io.BytesIO(), header)
    with h5py.File(h5 := io.BytesIO(), "w") as file:
        file.create_dataset("v", shape, float, chunks=True)
    small = matlab({"v": np.ones((2, 3, 4)[: len(shape)])})
    dimensions = (struct.pack(f"<{len(shape)}i", *s) for s in ((2, 3, 4)[: len(shape)], shape))
    packed = zlib.compress(small[128:].replace(*dimensions))
    mat = small[:128] + struct.pack("<2I", 15, len(packed)) + packed
    for content in (npy.getvalue(), samples.zipped({"v.npy": npy.getvalue()}), h5.getvalue(), mat):
        with pytest.raises(eit.InputError, match="limit of 1,000,000 frames"):
            read(content)


def test_too_many_lines_are_refused_before_they_are_parsed(read):
    """The parser would stop at the faulty line."""
    line = b"1,2,3,4,5," * 3 + b"1,2,3,4,5\n"
    with pytest.raises(eit.InputError, match="limit of 1,000,000 frames"):
        read(5000 * line + b"x," + 995_001 * line)
