"""Situations in which users of other EIT tools got stuck, as far as they concern the data.

Unless stated: a unit disk at 1 S/m, 16 electrodes, adjacent pairs, and one circle.
"""

import json
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER, assert_refused, run_eit
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.setup.setup import PRESETS
from files.samples import passive_rows

TRUTH, EMPTY = eit.Phantom(1.0, [eit.Circle(0.2, 0.4, 0.2, 2.0)]), eit.Phantom(1.0)
CIRCLE = pytest.approx(TRUTH.parameters, abs=1e-3)
# Where the search for a start is not the point.
NEARBY = {"start": eit.Phantom(1.5, [eit.Circle(0.3, 0.2, 0.1, 2.0)]), "fixed": {"sigma": 2.0}}


def rig(*patterns, **conventions):
    return eit.Protocol.standard(16, *patterns, **{"current": 1e-3} | conventions)


@pytest.fixture(scope="module")
def model(models):
    """The paper's disk under any protocol, on one mesh."""
    return lambda protocol=None: with_protocol(models(), protocol or rig())


@pytest.fixture(scope="module")
def frames(model):
    return model().simulate(TRUTH), model().simulate(EMPTY)


def setup_file(folder, protocol):
    head = PRESETS["paper"].read_text().split("[protocol]")[0]
    (folder / "rig.toml").write_text(f"{head}[protocol]\n{protocol}\n")
    return eit.Setup.load(folder / "rig.toml")


def test_eight_electrodes_in_either_order():
    setup = eit.Setup(PAPER.domain, eit.Electrodes(8, 0.2, 1e-2), eit.Protocol.standard(8))
    eight = eit.Model(setup)
    rotating = eight.simulate(TRUTH)
    place = {tuple(row): k for k, row in enumerate(passive_rows(8))}
    data = {
        "rotating": rotating,
        "fixed": rotating[[place[*row] for row in passive_rows(8, "fixed")]],
    }
    for order, other in (("rotating", "fixed"), ("fixed", "rotating")):
        detected = prepare(eight, data[order])
        declared = with_protocol(eight, eit.Protocol.standard(8, order=order))
        assert detected.model.simulate(TRUTH) == pytest.approx(data[order])
        assert declared.simulate(TRUTH) == pytest.approx(data[order])
        told = eit.Model(
            replace(setup, protocol=eit.Protocol.standard(8, order=order)), mesh=eight.mesh
        )
        assert not prepare(told, data[order]).notes
        assert f"fit the {other} order" in prepare(told, data[other]).notes[0]
    fit = eit.invert(eight, data["fixed"], **NEARBY)
    assert fit.phantom.parameters == CIRCLE
    assert "fixed order" in fit.warnings[0]


def test_clockwise_from_six_oclock(model, tmp_path):
    """Electrode k of that rig is where the default one has electrode 14 − k."""
    data = model(eit.Protocol.four_electrode(16, (13 - passive_rows()) % 16 + 1)).simulate(TRUTH)
    electrodes = replace(PAPER.electrodes, first_angle=270, direction="clockwise")
    fit = eit.invert(
        eit.Model(eit.Setup(PAPER.domain, electrodes, eit.Protocol.standard(16))), data, **NEARBY
    )
    (circle,), axes = fit.phantom.shapes, eit.plot(fit).axes[0]
    assert (circle.x, circle.y) == pytest.approx((0.4, 0.2), abs=0.005)
    labels = {label.get_text(): label.get_position() for label in axes.texts[:16]}
    assert np.round([labels["1"], labels["5"]]).tolist() == [[0, -1], [-1, 0]]


@pytest.mark.parametrize(
    "protocol",
    [rig(include_driven=True), rig("opposite"), PAPER.protocol],
    ids=["driven", "opposite", "trigonometric"],
)
def test_magnitudes_only(model, protocol):
    signed = model(protocol).simulate(TRUTH)
    prepared = prepare(model(protocol), np.abs(signed))
    used = np.isfinite(prepared.values[0])
    assert prepared.values[0, used] == pytest.approx(prepared.model.simulate(TRUTH)[used])
    assert used.mean() > 0.75
    assert "signs are restored from the model" in prepared.notes[0]


def test_declared_magnitudes_give_the_circle(model, frames, tmp_path):
    rows = passive_rows()[:, [0, 1, 3, 2]].tolist()  # each of which is negative
    setup = setup_file(tmp_path, f'rows = {rows}\ncurrent = 1e-3\npolarity = "magnitude"')
    fit = eit.invert(model(setup.protocol), frames[0], **NEARBY)
    assert fit.phantom.parameters == CIRCLE
    assert "restored" in fit.warnings[0]


def test_either_polarity(model, frames, tmp_path):
    prepared = prepare(model(), -frames[0])
    assert prepared.model.simulate(TRUTH) == pytest.approx(-frames[0])
    assert "polarity is reversed" in prepared.notes[0]
    np.savetxt(tmp_path / "data", -frames[0])
    assert not prepare(model(), eit.read(tmp_path / "data", polarity="reversed")).notes
    with pytest.raises(eit.InputError, match=r"opposite sign.*polarity=.reversed"):
        prepare(model(), eit.read(tmp_path / "data", polarity="normal"))


@pytest.mark.slow
def test_every_channel_has_its_own_gain(model, frames):
    data, empty = np.random.default_rng(0).uniform(0.7, 1.5, 208) * frames
    fit = eit.invert(model(), data, reference=empty)
    assert fit.status == "converged"
    assert fit.phantom.parameters[1:3] == pytest.approx([0.4, 0.2], abs=0.01)
    assert eit.invert(model(), data).status == "poor_fit"


def test_single_ended_with_offsets_and_clipped_drives(model, tmp_path):
    every = rig("adjacent", "electrodes")
    U, offsets = model(every).simulate(TRUTH), np.repeat(np.linspace(-0.01, 0.02, 16), 16)
    whole = prepare(model(every), U + offsets)
    assert whole.values[0] == pytest.approx(U)
    assert "offset" in whole.notes[0]

    is_driven = (np.eye(16) + np.roll(np.eye(16), 1, axis=1)).ravel() > 0
    clipped = np.where(is_driven, 1.1 * np.sign(U) * np.abs(U[~is_driven]).max(), U) + offsets
    assert "exclude='driven'" in " ".join(prepare(model(every), clipped).notes)
    table = 'drive = "adjacent"\nmeasure = "electrodes"\ncurrent = 1e-3\ninclude_driven = false'
    passive = model(setup_file(tmp_path, table).protocol)
    fit = eit.invert(passive, clipped, **NEARBY)
    assert fit.phantom.parameters == CIRCLE
    assert prepare(passive, U[~is_driven]).values[0] == pytest.approx(fit.data[~is_driven])


def test_a_shuffled_list_with_a_duplicate_and_a_two_electrode_reading(models, tmp_path):
    rows = np.vstack([passive_rows(), passive_rows()[7], [3, 4, 3, 4]])
    coarse = models(quality="paper")
    U = with_protocol(coarse, rig("adjacent", "electrodes")).simulate(TRUTH).reshape(16, 16)
    source, _, plus, minus = rows.T - 1
    values, fits = U[source, plus] - U[source, minus], []
    noisy = values + 1e-9 * np.random.default_rng(0).normal(size=210)
    for seed in (1, 2):
        order = np.random.default_rng(seed).permutation(210)
        np.savetxt(tmp_path / "list", np.c_[rows, noisy][order], header="a b m n u")
        fits.append(eit.invert(coarse, eit.read(tmp_path / "list", current=1e-3), **NEARBY))
        assert fits[-1].predicted == pytest.approx(values[order], rel=1e-3)
    assert fits[0].phantom.parameters == CIRCLE
    assert fits[0].phantom.parameters == pytest.approx(fits[1].phantom.parameters, abs=1e-6)


def test_a_reference_in_another_order_and_at_another_current(model, frames):
    order = np.random.default_rng(0).permutation(208)
    other = eit.Protocol.four_electrode(16, passive_rows()[order], 4e-3)
    data, empty = eit.Measurement(frames[0], rig()), eit.Measurement(4 * frames[1][order], other)
    assert prepare(model(), data, empty).reference == pytest.approx(frames[1])
    assert "unlike the reference" in prepare(model(), frames[0], 1e3 * frames[1]).notes[-1]


def test_an_electrode_left_out(model, frames, tmp_path):
    is_used = (passive_rows() != 5).all(axis=1)
    for values in (np.where(is_used, frames[0], 7.0), frames[0][is_used]):
        np.savetxt(tmp_path / "data", values)
        (kept,) = prepare(model(), eit.read(tmp_path / "data", exclude=[5])).values
        assert np.array_equal(kept[np.isfinite(kept)], frames[0][is_used])


def test_one_and_ten_milliamperes(models):
    one, ten = (with_protocol(models(quality="paper"), rig(current=c)) for c in (1e-3, 1e-2))
    data = one.simulate(TRUTH, noise=1e-4, seed=0)
    weak, strong = eit.invert(one, data), eit.invert(ten, 10 * data)
    assert strong.phantom.parameters == pytest.approx(weak.phantom.parameters, rel=1e-6)
    assert weak.phantom.background == pytest.approx(1, abs=1e-3)


def test_a_drive_matrix_keeps_its_size(model):
    doubled = eit.Protocol.standard(16, 2 * rig(current=1).drives, "electrodes", 1e-3)
    prepared = prepare(model(doubled), model(doubled).simulate(TRUTH))
    assert (prepared.model.setup.protocol.drives.max(), prepared.notes) == (2e-3, ())


def test_without_a_stated_current_conductivities_are_relative(models, frames, tmp_path):
    np.savetxt(tmp_path / "data", 50 * frames[1])
    for current, sigma in ((None, 1), (0.1, 2)):
        prepared = prepare(
            models(), DifferenceOptions(tmp_path / "data", current=current).load()[1]
        )
        assert prepared.model.simulate(eit.Phantom(sigma)) == pytest.approx(
            50 * frames[1], rel=5e-3
        )
        assert prepared.is_calibrated == ("current is not stated" not in prepared.notes[-1])
        assert prepared.is_calibrated == bool(current)


@pytest.mark.parametrize(
    "patterns", [("opposite",), ("skip-4", "skip-4"), ("adjacent", "electrodes")]
)
def test_other_patterns_are_recognised_without_a_setup(model, models, patterns):
    data = model(rig(*patterns)).simulate(TRUTH, noise=1e-3, seed=0)
    readings = patterns[-1].replace("opposite", "adjacent").replace("electrodes", "single-ended")
    assert f"{patterns[0]} drives and {readings} readings" in prepare(models(), data).notes[1]


@pytest.mark.slow
def test_two_csv_files_give_a_picture(frames, tmp_path):
    for name, values in zip(("data.csv", "empty.csv"), frames, strict=True):
        np.savetxt(tmp_path / name, values)
    result = run_eit("image", "data.csv", "--reference", "empty.csv", "-o", "a.png", cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert (tmp_path / "a.png").read_bytes().startswith(b"\x89PNG")
    assert all(word in result.stdout + result.stderr for word in ("adjacent", "disk", "current"))


def test_207_values(models, frames):
    with pytest.raises(eit.InputError, match="expected 208, found 207"):
        prepare(models(), frames[0][:-1])


def test_a_truncated_file_an_extra_column_and_no_current(frames, tmp_path):
    np.savetxt(tmp_path / "wide.csv", np.c_[frames[0], np.ones(208)], delimiter=",")
    assert_refused(run_eit("invert", "wide.csv", cwd=tmp_path), "wide.csv", "extra column")
    np.savetxt(cut := tmp_path / "cut.csv", frames[0])
    cut.write_bytes(cut.read_bytes()[:-6])
    with pytest.raises(eit.InputError, match="truncated"):
        eit.read(cut)
    with pytest.raises(eit.InputError, match="no 'current'"):
        setup_file(tmp_path, 'drive = "adjacent"\nmeasure = "adjacent"')


def test_info_names_a_bad_electrode(frames, tmp_path):
    """A poor contact spoils what an electrode reads, but not the current that it drives."""
    gains = np.where((passive_rows()[:, 2:] == 6).any(axis=1), 0.7, 1.0)
    np.savetxt(tmp_path / "data.csv", gains * frames[0])
    facts = json.loads(run_eit("info", "data.csv", "--json", cwd=tmp_path).stdout)
    table = np.zeros((16, 16))
    table[passive_rows()[:, 0] - 1, passive_rows()[:, 3] - 1] = gains * frames[0]
    error = np.linalg.norm(table - table.T) / np.linalg.norm(table)
    assert (facts["values"], facts["suspect_electrodes"]) == (208, [6])
    assert facts["reciprocity_error_in_percent"] == pytest.approx(100 * error, rel=0.05)
