import pickle
from functools import partial

import h5py
import numpy as np
import pytest
from scipy.sparse import csc_array

import eit_fenicsx as eit
from files import samples
from files.samples import ADJACENT, matlab, passive_rows, recording

WRITERS = {
    "v4": partial(matlab, format="4"),
    "v6": matlab,
    "v7": partial(matlab, do_compression=True),
    "v7.3": samples.matlab_73,
    "npz": lambda variables: samples.numpy(**variables),
}
every_format = pytest.mark.parametrize("write", WRITERS.values(), ids=WRITERS)
FRAMES = recording(30)
PAIRS = np.eye(4) - np.roll(np.eye(4), 1, axis=0)


@every_format
def test_a_recording_lies_either_way_and_may_be_complex(read, write):
    assert np.array_equal(read(write({"x": FRAMES, "rate": 20.0})).values, FRAMES)
    data = read(write({"x": FRAMES.T + 1j, "x_ref": ADJACENT}))
    assert np.array_equal(data.values, FRAMES)
    assert np.array_equal(data.reference, ADJACENT)
    assert "real part" in data.notes[0]


@every_format
def test_among_several_variables_one_must_be_named(read, write):
    content = write({"glass": FRAMES[0], "metal": FRAMES[1]})
    assert np.array_equal(read(content, variable="Metal").values, FRAMES[1])
    for variable in (None, "wood"):
        with pytest.raises(eit.InputError, match=r"glass \(208\), metal \(208\)"):
            read(content, variable=variable)


@every_format
def test_a_list_of_rows_beside_the_values(read, write):
    data = read(write({"prt": passive_rows().astype(float), "x": FRAMES.T}))
    assert (data.protocol, data.unknown) == (eit.Protocol.standard(16), ("current",))
    assert np.array_equal(data.values, FRAMES)


@every_format
def test_kit4_and_ktc2023(read, write):
    U = np.arange(12.0).reshape(4, 3)
    kit4 = read(write({"CurrentPattern": 2 * PAIRS[:, :3], "MeasPattern": PAIRS, "Uel": U}))
    ktc = read(write({"Injref": 2 * PAIRS[:, :3], "Mpat": PAIRS, "Uelref": U.T.reshape(-1, 1)}))
    assert kit4.protocol == ktc.protocol == eit.Protocol(2e-3 * PAIRS.T[:3], PAIRS.T)
    assert kit4.values[:5].tolist() == ktc.values[:5].tolist() == [0, 3, 6, 9, 1]


@every_format
def test_a_truncated_file(read, write):
    whole = write({"CurrentPattern": PAIRS, "MeasPattern": PAIRS, "Uel": np.ones((4, 4))})
    for size in (40, 130, 200, len(whole) - 9):
        with pytest.raises(eit.InputError, match="truncated"):
            read(whole[:size])


@pytest.mark.parametrize("write", [matlab, samples.matlab_73])
def test_a_field_of_a_structure(read, write):
    content = write({"run": {"a": {"v": FRAMES[0]}, "b": {"v": FRAMES[1]}}})
    assert np.array_equal(read(content, variable="run.b.v").values, FRAMES[1])


def test_an_eidors_stimulation(read):
    ours = eit.Protocol.standard(16, current=0.01)
    stim = np.zeros(16, [("stim_pattern", object), ("meas_pattern", object)])
    for k, readings in enumerate(ours.pairs[:, 1].reshape(16, 13)):
        stim[k] = csc_array(ours.drives[k][:, None]), csc_array(ours.measures[readings])
    listed = [dict(zip(stim.dtype.names, element, strict=True)) for element in stim]
    for write, patterns in ((matlab, stim), (samples.matlab_73, listed)):
        data = read(write({"stim": patterns, "vi": {"meas": ADJACENT, "time": 0.0}}))
        assert (data.protocol, data.values.tolist()) == (ours, ADJACENT.tolist())


def test_goemf_averages(read):
    table = np.where(np.eye(16), 0, 0.5).ravel()
    drives = {
        "currRef": np.full(16, 3.1),
        "currAvg1": np.full(16, 3.1),
        "voltsAvg1": np.full(16, 5e-3),
    }
    lower = {"voltsRef": np.full(16, 4e-3), "vvRef": 0.8 * table}
    data = read(matlab({"vvAvg1": 2 * table, **drives, **lower}))
    assert data.reference[1] == pytest.approx(0.5)  # at the frame's current
    data = read(matlab({"vvRef": table, "vvAvg1": 2 * table, **drives}))
    np.testing.assert_array_equal(
        [data.reference[:2], data.values[:2]], [[np.nan, 0.5], [np.nan, 1]]
    )
    assert data.protocol == eit.Protocol.standard(
        16, current=5e-3, include_driven=True, order="fixed"
    )


@pytest.mark.parametrize(
    ("array", "expected"),
    [
        (ADJACENT.reshape(16, 13), ADJACENT),
        (ADJACENT.reshape(16, 13).T, ADJACENT),
        (FRAMES.reshape(30, 16, 13), FRAMES),
        (FRAMES.reshape(30, 16, 13).T, FRAMES),
        (recording(208).T, recording(208)),
        (np.arange(208, dtype=">i2"), np.arange(208)),
    ],
)
def test_the_shapes_of_an_array(read, array, expected):
    assert np.array_equal(read(samples.numpy(array)).values, expected)


class Trap:
    def __reduce__(self):
        return pytest.fail, ("It was unpickled.",)


def test_nothing_is_unpickled(read):
    trap = np.array([Trap()], dtype=object)
    for content in (samples.numpy(trap), samples.numpy(x=trap), pickle.dumps(Trap())):
        with pytest.raises(eit.InputError, match="pickle"):
            read(content)
    assert np.array_equal(read(samples.numpy(x=trap, y=ADJACENT)).values, ADJACENT)


def test_sizes_that_a_file_only_claims_are_refused(read, tmp_path):
    small = samples.numpy(np.zeros(8))
    with pytest.raises(eit.InputError, match="limit"):
        read(small.replace(b"(8,), }" + 11 * b" ", b"(800000000000,), }"))
    (tmp_path / "vast").write_bytes(samples.matlab_73({}))
    with h5py.File(tmp_path / "vast", "r+") as file:
        file.create_dataset("x", (1 << 20, 1 << 20), float, chunks=(8, 8))
    with pytest.raises(eit.InputError, match="limit"):
        eit.read(tmp_path / "vast")


@pytest.mark.parametrize(
    ("array", "right", "wrong"),
    [(np.ones(8), (9, 64), (14, 64)), (csc_array(PAIRS), (0, 2, 4, 6, 8), (0, 2, 4, 6, 0))],
    ids=["tag", "sparse"],
)
def test_damage_that_would_crash_scipy(read, array, right, wrong):
    old, new = (np.array(numbers, "<u4").tobytes() for numbers in (right, wrong))
    with pytest.raises(eit.InputError, match="damaged"):
        read(matlab({"x": array}).replace(old, new))
