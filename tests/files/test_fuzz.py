"""Whatever a file holds, it gives data that can be described, or our own error."""

import bz2
import gzip
import io
import lzma
import zipfile
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.sparse import csc_array

import eit_fenicsx as eit
from cases import INPUTS
from eit_fenicsx.cli.commands.info import _describe_measurement
from eit_fenicsx.files.text.live_record import format_header
from files import samples
from files.samples import matlab, passive_rows, text

pytestmark = pytest.mark.filterwarnings("error")

ROWS = passive_rows(8)
VALUES = samples.voltages_of(ROWS, 8)
PAIRS = np.eye(4) - np.roll(np.eye(4), 1, axis=0)
STIM = {"stim_pattern": csc_array(PAIRS[:, :1]), "meas_pattern": csc_array(PAIRS)}
SEEDS = {
    "table": text(np.c_[ROWS, 1 + 0 * VALUES, VALUES], fmt="%.3g", header="a,b,m,n,I (mA),U"),
    "columns": text(np.outer(VALUES, [1, 0.1, 1.1, 0.1]), ";", fmt="%.3g"),
    "long": text(np.c_[np.arange(80) // 40, [*VALUES] * 2], fmt="%.3g", header="frame,voltage"),
    "sweep": text(
        np.c_[np.repeat([1, 5], 40), [*VALUES] * 2, np.arange(80)],
        fmt="%.3g",
        header="f (kHz),abs,phase",
    ),
    "complex": text([VALUES * (1 - 0.1j)] * 2, fmt="%.3g"),
    "parts": samples.numpy(v_re=[VALUES] * 2, v_im=[VALUES] * 2, freq=[1e3, 2e3]),
    "act3": text(np.arange(1, 994) % 7, fmt="%d"),
    "lct": samples.lct(samples.ADJACENT.round(3)),
    "sciospec": samples.sciospec(count=6, stored=6, gains=(1, 2)),
    "goemf": samples.goemf(samples.recording(2)),
    "swisstom": samples.swisstom(1),
    "swisstom 4": samples.swisstom_4(2),
    "draeger": samples.draeger(samples.recording(2)),
    "sheffield": samples.sheffield(samples.recording(3)),
    "times": samples.numpy(v=[VALUES] * 3, t=[0.0, 0.1, 0.2], fps=10),
    "npy": samples.numpy(VALUES),
    "npz": samples.numpy(v=VALUES, rows=ROWS),
    "mat4": matlab({"v": VALUES[:8] + 1j, "s": csc_array(PAIRS)}, format="4"),
    "mat6": matlab({"stim": STIM, "name": "tank", "c": np.array([1, "a"], object), "v": [1j] * 6}),
    "mat7": matlab({"Inj": PAIRS, "Mpat": PAIRS, "Uel": VALUES[:16]}, do_compression=True),
    "mat7.3": samples.matlab_73({"s": {"v": VALUES + 1j}, "stim": [STIM, STIM]}),
}
POINTS = np.c_[np.arange(8), np.zeros(8)]
SEEDS |= {
    "pygimli": samples.unified(POINTS, ROWS, r=VALUES, ip=VALUES, valid=ROWS[:, 0] > 1) + b"0\n",
    "pygimli rhoa": samples.unified(POINTS, ROWS[:5], "x z", rhoa=VALUES[:5]),
    "resipy": samples.resipy(ROWS, VALUES),
    "resipy strings": samples.resipy(ROWS[:9], *[VALUES[:9]] * 4, strings=4),
    "draeger get": samples.draeger_get(samples.recording(2)),
    "carefusion": samples.carefusion(samples.recording(2)),
    "hdf5": samples.hdf5({"a/v": [VALUES + 1j] * 2, "a/t": [0.0, 0.1]}, fps=10),
    "stream": samples.value_stream([VALUES] * 3),
    "records": matlab({"run": np.array([{"Z": np.outer(VALUES[:5], [1, 2])}] * 8)}),
    "mesh": matlab({"vtx": POINTS[:6] ** [1, 0] % 3, "tri": [[1, 2, 3], [2, 3, 4], [4, 5, 6]] * 2}),
    "crtomo": samples.crtomo(ROWS, VALUES, -VALUES),
}
LINE = text([VALUES], fmt="%.4g")
HEADER = ",".join(f"e{a}_{b}_{m}_{n}_{part}" for a, b, m, n in ROWS for part in ("mag", "phase"))
SEEDS |= {
    "log": b"rig v2\r\n" + LINE[99:] + b"".join(b"[%d.5] v: %s" % (k, LINE) for k in range(3)),
    "clock": b"".join(b"2024-03-01 12:00:0%d.5,%s" % (k, LINE) for k in range(3)),
    "two parts": b"ready\n" + 2 * (b"real: " + LINE + b"imag: " + LINE),
    "live": (INPUTS.parent / "formats" / "live-1.log").read_bytes(),
    "live arrays": format_header(None, eit.Measurement(VALUES, eit.Protocol.standard(8)))
    + b"".join(b"0.%d\t%s" % (k, LINE) for k in range(3)),
    "bare log": b"ready\n" + 3 * LINE + LINE[:99],
    "wide": text([np.c_[VALUES, 90 * VALUES].ravel()], fmt="%.3g", header=HEADER),
    "gzip": gzip.compress(LINE, mtime=0),
    "bzip2": bz2.compress(LINE),
    "xz": lzma.compress(LINE),
    "zip": samples.zipped({"a.csv": LINE}),
    "zipped frames": samples.zipped({f"{k}.eit": SEEDS["sciospec"] for k in (1, 2)}),
}
PIECES = [
    b"",
    b"\0",
    b"\x0e",
    b"\xff" * 4,
    b"\x7f\x80",
    b"-",
    b"0",
    b"9" * 12,
    b"e999",
    b"\n",
    b",",
]
EDITS = st.tuples(
    st.floats(0, 1), st.booleans(), st.sampled_from([*PIECES, b"nan"]) | st.binary(max_size=4)
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "data"


def assert_read_or_refused(path, content, **options):
    path.write_bytes(content)
    try:
        data = eit.read(source := options.pop("data", path), **options)
        facts = _describe_measurement(data) if data.values.size < 100 else {"frames": 1}
    except eit.InputError as error:
        assert "\n" not in str(error)
        return
    assert (data.values.dtype, data.values.ndim in (1, 2)) == (np.float64, True)
    with suppress(eit.InputError):
        whole = eit.read(source, admittivity=True, **options)
        assert whole.frequencies is None or len(whole.frequencies) in (1, len(whole.values))
    assert data.values.size and facts["frames"]
    assert data.protocol is None or len(data.protocol) == data.values.shape[-1]


def spoilt(content, edits):
    content = bytearray(content)
    for place, overwrites, piece in edits:
        at = int(place**2 * len(content))  # headers come first, and deserve more of the edits
        content[at : at + (len(piece) or 9) * overwrites] = piece
    return content


@pytest.mark.parametrize("name", SEEDS)
@given(st.lists(EDITS, min_size=1, max_size=4), st.none() | st.floats(0, 1))
def test_a_spoilt_file(path, name, edits, cut):
    content = spoilt(SEEDS[name], edits)
    assert_read_or_refused(path, content[: None if cut is None else int(cut * len(content))])


@pytest.mark.parametrize("ending", ["xlsx", "xls", "ods"])
@settings(max_examples=15)  # each starts a process
@given(st.lists(EDITS, min_size=1, max_size=4))
def test_a_spoilt_workbook(path, ending, edits):
    content = (INPUTS / f"plain.{ending}").read_bytes()
    if ending == "xls":
        assert_read_or_refused(path, spoilt(content, edits))
        return
    with zipfile.ZipFile(io.BytesIO(content)) as archive:  # within, or the checksum would tell
        files = {name: archive.read(name) for name in archive.namelist()}
    sheet = max(files, key=lambda name: len(files[name]))
    assert_read_or_refused(path, samples.zipped(files | {sheet: spoilt(files[sheet], edits)}))


@given(
    st.sampled_from([text(ROWS, fmt="%d"), text(PAIRS, fmt="%d"), SEEDS["npz"]]), st.lists(EDITS)
)
def test_a_spoilt_file_of_patterns(path, content, edits):
    (data := path.with_name("values")).write_bytes(SEEDS["npy"])
    assert_read_or_refused(path, spoilt(content, edits), data=data, patterns=path)


SHAPES = st.lists(st.sampled_from([0, 1, 2, 4, 5, 8, 13, 16]), max_size=3)
NAMES = ["v", "ref", "Uel", "Inj", "Mpat", "vvRef", "currRef", "s.stim_pattern", "s.meas_pattern"]


@given(st.dictionaries(st.sampled_from(NAMES), SHAPES, min_size=1), st.integers(0, 99))
def test_arrays_of_any_shape_under_the_names_that_mean_something(path, shapes, seed):
    rng = np.random.default_rng(seed)
    numbers = [[1, 2, 3, 4, 5], [1.0, -1.0], [0.5, 0, np.nan, np.inf, 1e300], [1j, 2]][seed % 4]
    arrays = {name: rng.choice(numbers, shape) for name, shape in shapes.items()}
    assert_read_or_refused(path, samples.numpy(**arrays))
