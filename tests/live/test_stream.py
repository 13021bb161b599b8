"""Replays and recordings, the reference, and what enters the imager."""

import gzip
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT
from eit_fenicsx.live import recorder
from live_rig import PLACES, make_frames, make_model, saturate, write_line

FRAMES = make_frames(16)
STATUSES = [*["reference"] * 10, *["ok"] * 6]


def watch(source, **options):
    with eit.LiveStream(make_model(), source, **options) as stream:
        return list(stream)


def save_log(path, frames=FRAMES, **style):
    path.write_bytes(b"".join(write_line(frame, **style) for frame in frames))
    return path


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["log", "gz", "npy", "utf-16", "iterator", "measurement"])
def test_any_source_gives_the_same_images_and_recording(kind, tmp_path):
    source = save_log(tmp_path / "source", form="{!s}")
    if kind == "gz":
        source.write_bytes(gzip.compress(source.read_bytes()))
    elif kind == "utf-16":
        source.write_bytes(source.read_text().encode("utf-16"))
    elif kind == "npy":
        np.save(source := tmp_path / "frames.npy", FRAMES)
    elif kind != "log":
        source = iter(FRAMES) if kind == "iterator" else eit.Measurement(FRAMES)
    found = watch(source, record=tmp_path / "all.log")
    assert [frame.status for frame in found] == STATUSES
    assert np.allclose([frame.position for frame in found[10:]], 2 * PLACES, atol=0.008)
    expected = eit.LiveImager(make_model(), FRAMES[:10])(FRAMES[-1])
    assert np.allclose(found[-1].pixels, expected, equal_nan=True)
    assert np.array_equal(eit.read(tmp_path / "all.log").values, FRAMES)


def test_a_recording_keeps_the_patterns_and_times_of_a_file(tmp_path):
    protocol, times = make_model().setup.protocol, np.arange(16) ** 1.1 / 20
    data = eit.Measurement(FRAMES, protocol, unknown=("unit",), times=times)
    assert [f.time for f in watch(data, record=tmp_path / "all.log")] == pytest.approx(times)
    again = eit.read(tmp_path / "all.log")
    assert (again.protocol, again.unknown) == (protocol, ("unit",))
    assert again.times == pytest.approx(times, abs=1e-6)


@pytest.mark.parametrize("is_text", [True, False])
def test_a_recording_opens_wherever_a_kill_has_cut_it(is_text, tmp_path):
    source = save_log(tmp_path / "rig.log", form="{:.8f}") if is_text else FRAMES.round(8)
    watch(source, record=(path := tmp_path / "all.log"))
    content = path.read_bytes()
    for lost in [*range(1, 14), *range(900, 9000, 701)]:
        path.write_bytes(content[:-lost])
        values = eit.read(path).values
        assert len(values) >= content[:-lost].count(b"\n") - 1
        assert np.allclose(values, FRAMES[: len(values)], rtol=0, atol=6e-9)
    path.write_bytes(content.partition(b"\n")[0])
    with pytest.raises(eit.InputError, match="holds no frames"):
        eit.read(path)
    path.write_bytes(content.replace(b'"version": 1', b'"version": 2'))
    with pytest.raises(eit.InputError, match=r"version 2\. Upgrade"):
        eit.read(path)


def test_a_frame_that_was_recorded_as_bad_gets_no_image_later(tmp_path):
    spoilt = FRAMES.copy()
    spoilt[12] = saturate(spoilt[12])
    watch(spoilt, record=(path := tmp_path / "all.log"))

    def list_blank(**options):
        image = eit.image(make_model(), eit.read(path, **options), reference=FRAMES[:10])
        assert np.nanmax(np.abs(image.change)) < 0.3
        return np.flatnonzero(np.isnan(image.change).all(axis=1)).tolist()

    assert list_blank() == [12]
    assert list_blank(frames="11,12,14") == list_blank(exclude="5,6") == []


def test_no_file_is_replaced_unasked(tmp_path):
    source, earlier = save_log(tmp_path / "rig.log"), save_log(tmp_path / "earlier.log", FRAMES[:2])
    (tmp_path / "link").symlink_to(source)
    before = source.read_bytes(), earlier.read_bytes()
    with pytest.raises(eit.InputError, match=r"exists already.*overwrite"):
        watch(source, record=earlier)
    with pytest.raises(eit.InputError, match="reads that file"):
        watch(source, record=tmp_path / "link", overwrite=True)
    assert (source.read_bytes(), earlier.read_bytes()) == before
    watch(source, record=earlier, overwrite=True)
    assert len(eit.read(earlier).values) == 16


def test_a_long_recording_goes_on_in_further_files(tmp_path, monkeypatch):
    monkeypatch.setattr(recorder, "MAX_FRAMES", 6)
    (tmp_path / "all-2.log").write_text("mine")
    watch(FRAMES, record=tmp_path / "all.log")
    parts = [eit.read(tmp_path / f"all{end}.log").values for end in ("", "-3", "-4")]
    assert np.array_equal(np.vstack(parts), FRAMES)
    assert (tmp_path / "all-2.log").read_text() == "mine"


def test_recording_and_a_new_reference_while_it_runs(tmp_path):
    frames = make_frames(12, empty=3)[[0, 1, 2, 3, 6, 9, 3, 0]]
    frames[6] += make_frames(11, seed=1)[0] - frames[0]
    stream, found = eit.LiveStream(make_model(), frames, reference_frames="1-3"), []
    for frame in stream:
        found.append(frame)
        if frame.frame == 4:
            stream.record(tmp_path / "part.log")
            stream.renew_reference()
    assert [f.status for f in found] == 2 * [*["reference"] * 3, "ok"]
    assert found[3].change < 0 < found[7].change  # the rod has left its place
    assert np.array_equal(eit.read(tmp_path / "part.log").values, frames[4:])


def test_a_recording_that_begins_late_keeps_the_unit_in_the_header(tmp_path):
    source = save_log(tmp_path / "rig.log", [*1000 * FRAMES, saturate(1000 * FRAMES[0]) + 900])
    names = ",".join(f"v{k} (mV)" for k in range(208))
    source.write_bytes(f"{names}\n".encode() + source.read_bytes())
    for frame in (stream := eit.LiveStream(make_model(), source)):
        if frame.frame == 12:
            assert frame.values == pytest.approx(FRAMES[11])
            stream.record(tmp_path / "part.log")
    data = eit.read(tmp_path / "part.log")
    assert data.values[:-1] == pytest.approx(FRAMES[12:])
    assert [frame for frame, _ in data.events] == [4]


def test_other_references():
    late = watch(FRAMES[::-1], reference_frames="9-16")
    given = watch(FRAMES[10:], reference=FRAMES[:8])
    assert [f.status for f in late] == [*["ok"] * 8, *["reference"] * 8]
    assert np.allclose(late[5].pixels, given[0].pixels, equal_nan=True, atol=1e-3)
    (own,) = watch(eit.Measurement(FRAMES[10], reference=FRAMES[0]))
    assert own.position == pytest.approx(PLACES[0], abs=0.01)
    with pytest.raises(eit.InputError, match="ended after 16 frames"):
        watch(FRAMES, reference_frames="20-30")
    with pytest.raises(eit.InputError, match=r"reference is not sound.*saturated"):
        watch(FRAMES, reference=saturate(FRAMES[0]))
    with pytest.raises(eit.InputError, match="reference has 207 values"):
        watch(FRAMES, reference=FRAMES[0, 1:])


def test_bad_frames_enter_neither_the_reference_nor_the_prior_in_time():
    spoilt, bad = FRAMES.copy(), [4, 12]
    spoilt[bad] = [saturate(frame) for frame in FRAMES[bad]]
    found = watch(spoilt, correlation_time=0.5, frame_rate=20)
    sound = eit.Measurement(np.delete(FRAMES[:10], 4, axis=0), frame_rate=20)
    imager = eit.LiveImager(make_model(), sound, correlation_time=0.5)
    *_, expected = (imager(FRAMES[k], k / 20) for k in (10, 11, 13, 14, 15))
    assert np.allclose(found[-1].pixels, expected, equal_nan=True)
    assert not np.allclose(found[-1].pixels, watch(spoilt)[-1].pixels, equal_nan=True)
    with pytest.raises(eit.InputError, match="frame_rate="):
        watch(FRAMES, correlation_time=0.5)


def test_what_the_user_states_applies_to_every_frame(tmp_path):
    spoilt = 1000 * FRAMES
    spoilt[12:, make_model().setup.protocol.pairs[:, 1] == 6] = 0
    source = save_log(tmp_path / "rig.log", spoilt, start="v: ")
    assert [f.status for f in watch(source, scale=1e-3)][11:13] == ["ok", "dead"]
    found = watch(source, scale=1e-3, exclude="7,8")
    assert [f.status for f in found] == STATUSES
    assert found[10].change == pytest.approx(watch(FRAMES)[10].change, rel=0.1)


def test_a_replay_keeps_the_recorded_pace():
    data = replace(eit.Measurement(FRAMES), frame_rate=10)
    found = watch(data, speed=2)
    assert found[-1].received - found[0].received >= 15 / 20 - 1e-6


def test_a_stored_recording():
    data = eit.read(ROOT / "tests" / "formats" / "live-1.log")
    assert (data.values.shape, data.values[0, 0]) == ((5, 40), 0.0123)
    assert data.events == ((3, "saturated"),)
    assert data.times == pytest.approx([0, 0.1, 0.3, 0.4, 0.5])
