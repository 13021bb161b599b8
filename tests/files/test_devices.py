import re
import struct
import subprocess
import sys

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT
from eit_fenicsx.problem.acquisition.measurement import align_reference, stated_conventions
from eit_fenicsx.problem.acquisition.patterns import value_labels
from files import samples
from files.samples import ADJACENT, passive_rows, recording, voltages_of

FORMATS = ROOT / "tests" / "formats"


def test_goemf(read):
    frames = recording(3)
    frames[1, 38] = 0
    data = read(samples.goemf(frames))
    np.testing.assert_allclose(data.values, np.where(frames, frames, np.nan), rtol=1e-7)
    np.testing.assert_allclose(data.protocol.drives[2, 2:4], [0.004, -0.004], rtol=1e-6)
    assert read(samples.goemf(frames, current=0)).unknown == ("current", "unit")
    assert data.unknown == ("unit",)


ROWS = passive_rows()
FIRST = ROWS[:, 3] > ROWS[:, 0]  # of each two reciprocal readings


def test_goemf_in_its_fast_mode(read):
    stored = np.frombuffer(samples.goemf(FIRST * recording(3)), "<f4").reshape(3, -1).copy()
    stored[:, 221:224] = 0
    data = read(stored.tobytes())
    np.testing.assert_allclose(data.values, recording(3)[:, FIRST], rtol=1e-7)
    labels = value_labels(data.protocol)
    assert np.array_equal(labels["minus"], ROWS[FIRST, 3])
    np.testing.assert_allclose(labels["current"], 0.004, rtol=1e-6)


def test_a_reference_in_the_other_mode(read):
    full, fast = (read(samples.goemf([keep * ADJACENT])) for keep in (1, FIRST))
    assert np.array_equal(align_reference(full, fast, []).values, fast.values)
    assert np.array_equal(
        align_reference(fast, full, []).values, np.where(FIRST, full.values, np.nan), True
    )


@pytest.mark.parametrize("frames", [1, 2, 32])  # 32 frames are as long as 13 of a Goe-MF
@pytest.mark.parametrize("size", [1.0, 1e7])
def test_sheffield(read, frames, size):
    data = read(samples.sheffield(size * recording(frames)))
    np.testing.assert_allclose(data.values, size * recording(frames)[:, FIRST].squeeze(), rtol=1e-6)
    assert data.protocol == eit.Protocol.four_electrode(16, ROWS[FIRST])
    assert read(samples.goemf(recording(13))).format == "Goe-MF"


@pytest.mark.parametrize("version", [31, 32, 51])
def test_draeger_through_midnight(read, version):
    data = read(samples.draeger(recording(5), version, start=1 - 1e-6))
    np.testing.assert_allclose(data.values, recording(5), rtol=1e-12)
    assert data.protocol == eit.Protocol.standard(16, current=0.009)
    assert (data.frame_rate, data.times) == (20, pytest.approx(np.arange(5) / 20))


@pytest.mark.parametrize("end", [None, -9, 150, 70])
@pytest.mark.parametrize("version", [51, 7])
@pytest.mark.parametrize("options", [{}, {"variable": "x"}])
def test_a_patient_is_never_named(read, version, end, options):
    try:
        said = repr(vars(read(samples.draeger(recording(2), version)[:end], **options)).values())
    except eit.InputError as error:
        said = str(error).partition("data: ")[2]
    assert "Dräger" in said
    assert not re.search(r"(?i)roe|\b4711", said)


def test_swisstom_4_among_events(read):
    data, old = read(samples.swisstom_4(3)), read(samples.swisstom(3))
    assert np.array_equal(data.values, old.values)
    assert data.protocol == old.protocol
    assert (data.frame_rate, data.times) == (50, pytest.approx([0, 0.02, 0.04]))


@pytest.mark.parametrize("phase", [-1.0, 0.3, 2.0])
@pytest.mark.parametrize("skip", [0, 4])
def test_swisstom_at_any_phase(read, skip, phase):
    data, rows = read(samples.swisstom(2, skip, phase)), passive_rows(32, "fixed", skip + 1)
    assert data.protocol == eit.Protocol.four_electrode(32, rows)
    np.testing.assert_allclose(data.values, 2 * [1e7 * voltages_of(rows, 32)], atol=1)
    assert data.unknown == ("current", "unit")


@pytest.mark.parametrize(("lines", "mode"), [(9, 1), (11, 1), (18, 1), (18, 2)])
def test_sciospec_with_every_header(read, lines, mode):
    data = read(samples.sciospec(lines, mode=mode))
    assert data.protocol == eit.Protocol.standard(16, current=0.002)
    np.testing.assert_allclose(data.values, ADJACENT, rtol=1e-10)


def test_sciospec_with_other_drives_and_several_frequencies(read):
    content = samples.sciospec(count=8, step=3, gains=(1, 2, 5))
    data, third = read(content), read(content, variable="3 kHz")
    U = samples.potentials(8, samples.ring(8, 3))
    drive = data.protocol.drives.argmax(axis=1)[data.protocol.pairs[:, 0]]
    expected = (data.protocol.measures[data.protocol.pairs[:, 1]] * U[drive]).sum(axis=1)
    assert len(expected) == 8 * 5  # all that six passive electrodes can say
    np.testing.assert_allclose([data.values, third.values], [expected, 5 * expected], atol=1e-12)
    assert "1000, 2000, 3000 Hz" in data.notes[1]


@pytest.mark.parametrize(("mode", "step"), [(2, 1), (3, 3), (4, 5)])
@pytest.mark.parametrize(("count", "boundary"), [(16, 1), (32, 2), (32, 1), (16, 2), (8, 1)])
def test_sciospec_differential_modes(read, mode, step, count, boundary):
    data = read(samples.sciospec(count=count, step=step, mode=mode, boundary=boundary))
    labels = value_labels(data.protocol)
    rows = np.column_stack([labels[k] for k in ("source", "sink", "plus", "minus")]).astype(int)
    np.testing.assert_allclose(data.values, voltages_of(rows, count), atol=1e-12)
    if count == 16 * boundary:  # the device's ring of channels is the ring of electrodes
        assert np.array_equal(rows, passive_rows(count, step=step))


def test_sciospec_channels_that_no_drive_reaches_are_no_electrodes(read):
    every = ",".join(map(str, range(1, 33))).encode()
    data = read(re.sub(rb"(?<=Channels: )[\d,]+", every, samples.sciospec()))
    np.testing.assert_allclose(data.values, ADJACENT, rtol=1e-10)


def test_a_sciospec_folder_goes_by_number(tmp_path):
    for number in (2, 10, 1):
        (tmp_path / f"Frame_{number}.eit").write_bytes(samples.sciospec(gains=(number,)))
    (tmp_path / "Frame.setup").write_text("Setup type: EITsystem")
    assert eit.read(tmp_path).values[:, 0] / ADJACENT[0] == pytest.approx([1, 2, 10])
    assert eit.read(tmp_path, frames="3").values / ADJACENT == pytest.approx(10)
    for end in (0, -2000, -5):
        (tmp_path / "Frame_11.eit").write_bytes(samples.sciospec()[:end])
        data = eit.read(tmp_path)
        assert len(data.values) == 3 and "truncated within frame 4" in " ".join(data.notes)
    (tmp_path / "Frame_11.eit").write_bytes(samples.sciospec()[:-2000])
    (tmp_path / "Frame_12.eit").write_bytes(samples.sciospec())
    with pytest.raises(eit.InputError, match=r"Frame_11.eit is.* truncated"):
        eit.read(tmp_path)


@pytest.mark.parametrize("lines", [11, 18])
def test_a_sciospec_frame_that_lacks_its_last_drives(read, lines):
    data = read(b"".join(samples.sciospec(lines).splitlines(keepends=True)[:-4]))
    assert "only 14 drives" in " ".join(data.notes)


def test_the_older_draeger_file_and_carefusions(read):
    for write in (samples.draeger_get, samples.carefusion):
        data = read(write(recording(3)))
        np.testing.assert_allclose(data.values, recording(3), rtol=1e-7)
        assert np.array_equal(value_labels(data.protocol)["minus"], ROWS[:, 3])
        assert "unit" in data.unknown and not data.notes
    assert read(samples.draeger_get(recording(1))).frequencies == [97656.3]
    values = read(samples.carefusion(recording(3), [5, 6, 8])).values
    assert np.isnan(values).all(axis=1).tolist() == [False, False, True, False]


RECORDINGS = {
    "Goe-MF": samples.goemf(recording(4)),
    "Sheffield": samples.sheffield(recording(4)),
    "Dräger": samples.draeger(recording(4)),
    "Dräger .get": samples.draeger_get(recording(4)),
    "Carefusion": samples.carefusion(recording(4)),
    "Swisstom 3": samples.swisstom(4),
    "Swisstom 4": samples.swisstom_4(4),
}


@pytest.mark.parametrize("lost", [1, 300])
@pytest.mark.parametrize("name", RECORDINGS)
def test_a_cut_last_frame_leaves_the_others(read, name, lost):
    whole, cut = read(RECORDINGS[name]), read(RECORDINGS[name][:-lost])
    np.testing.assert_allclose(cut.values, whole.values[:3], rtol=1e-12)
    (note,) = set(cut.notes) - set(whole.notes)
    assert "truncated within frame 4" in note


def test_a_swisstom_file_with_fewer_frames_than_it_states(read):
    assert "2 of the 3 frames" in " ".join(read(samples.swisstom(3)[:-8564]).notes)


def test_swisstoms_current_and_frequency(read):
    for content, form, place in (
        (samples.swisstom(), ">2f", 2028),
        (samples.swisstom_4(), "<2f", 2432),
    ):
        assert (read(content).unknown, read(content).frequencies) == (("current", "unit"), None)
        struct.pack_into(form, content := bytearray(content), place, 3.0, 195.3)
        data = read(content)
        assert (data.protocol.drives.max(), data.unknown) == (0.003, ("unit",))
        assert data.frequencies.tolist() == [195300]


def test_the_frequency_beside_a_goemf_recording(tmp_path):
    (tmp_path / "a.get").write_bytes(samples.goemf(recording(2)))
    settings = "Sample rate = 5000000 Hz\r\nFrequency of injected current = 48828,1250 Hz\r\n"
    (tmp_path / "a.prl").write_text(settings, "utf-16")
    assert eit.read(tmp_path / "a.get").frequencies.tolist() == [48828.125]


def test_lct(read):
    data = read(samples.lct(ADJACENT))
    assert np.array_equal(data.values, ADJACENT)
    assert stated_conventions(data).current == pytest.approx(3e-4)


def test_act3_with_and_without_a_file_of_patterns(read, tmp_path):
    theta = 2 * np.pi * np.arange(1, 33) / 32
    waves = [np.cos(j * theta) for j in range(1, 17)] + [np.sin(j * theta) for j in range(1, 16)]
    np.savetxt(tmp_path / "patterns", np.ravel(waves[::-1]), "%.8f")
    content = samples.text(np.r_[0.2, np.arange(992)])
    alone, both = read(content), read(content, patterns=tmp_path / "patterns")
    assert alone.values == pytest.approx(np.arange(992) / 1000)
    np.testing.assert_allclose(alone.protocol.drives, 2e-4 * np.array(waves), atol=1e-16)
    np.testing.assert_allclose(both.protocol.drives, waves[::-1], atol=1e-8)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (samples.goemf(recording(1))[:-100], "truncated within its first frame"),
        (samples.swisstom_4(1)[:-100], "truncated within its first frame"),
        (recording(3).astype("<f4").tobytes(), "bare floats"),
        ((FORMATS / "pixels-1.bin").read_bytes(), "finished images.*Dräger's .bin"),
        (b"".join(struct.pack("<d4374x", 0.5 + k * 1e-6) for k in range(2)), "finished images"),
        (b"\0\0\0\4" + samples.swisstom()[4:], "version 4"),
        (samples.draeger(recording(1), 60), "version, 60,"),
        (samples.sciospec()[:-300], "truncated"),
        (samples.sciospec(mode=5), "measure mode is 5"),
        (samples.sciospec(mode=2, boundary=3), "its boundary 3"),
        (b"".join(samples.lct(ADJACENT).splitlines(True)[:-5]), "expected 208 rows"),
        (bytes(range(256)) * 8, "nor a known binary format"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_spoilt_file_names_its_cause(read, content, cause):
    with pytest.raises(eit.InputError, match=cause):
        read(content)


PEAK = """
import pathlib, re, sys, eit_fenicsx, scipy.io  # which is loaded on demand, and holds no values
status = pathlib.Path("/proc/self/status")
peak = lambda: 1024 * int(re.search("VmHWM:[^0-9]*([0-9]+)", status.read_text())[1])
read, before = eit_fenicsx.read, peak()
print(read(sys.argv[1]).values.nbytes, peak() - before)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the peak is read from /proc")
@pytest.mark.slow
def test_a_long_recording_needs_little_more_memory_than_its_values(tmp_path):
    frames = np.tile(recording(100), (200, 1))
    (tmp_path / "goemf").write_bytes(samples.goemf(frames))
    (tmp_path / "csv").write_bytes(200 * samples.text(frames[:100], fmt="%.6g"))
    (tmp_path / "mat").write_bytes(samples.matlab({"x": frames.T}))
    for name in ("goemf", "csv", "mat"):  # a process each, as a freed heap is reused by chance
        output = subprocess.check_output([sys.executable, "-c", PEAK, name], cwd=tmp_path)
        size, peak = map(int, output.split())
        assert size == frames.nbytes
        assert peak < 1.5 * frames.nbytes


def test_limits_are_refused_before_anything_is_read(tmp_path):
    with (tmp_path / "long").open("wb") as stream:
        stream.write(samples.goemf(recording(1)))
        for size, cause in ((1024 * 1_000_001, "1,000,000 frames"), (1 << 31, "1024 MiB")):
            stream.truncate(size)
            with pytest.raises(eit.InputError, match=cause):
                eit.read(tmp_path / "long")
