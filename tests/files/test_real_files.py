"""Public measurements against their check values. The manual credits them."""

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import relative, shared
from eit_fenicsx.cli.options.data import DifferenceOptions
from eit_fenicsx.data.diagnostics import diagnose
from eit_fenicsx.data.frames import prepare
from eit_fenicsx.files.devices.sciospec import parse_frame
from eit_fenicsx.problem.acquisition.measurement import stated_conventions
from eit_fenicsx.problem.acquisition.patterns import touching, value_labels
from eit_fenicsx.problem.acquisition.protocol import largest_current
from files.samples import passive_rows


def read(name, **options):
    return eit.read(shared(f"data/{name}"), **options)


def rows_of(protocol):
    return np.column_stack([value_labels(protocol)[k] for k in ("source", "sink", "plus", "minus")])


def test_kit4():
    data = read("kit4/datamat_1_0.mat")
    assert data.values[:3] == pytest.approx([1.39389, -0.48297, -0.09461], abs=1e-5)
    assert (len(data.protocol), data.protocol.drives.max()) == (1264, pytest.approx(1.414e-3, 1e-3))
    assert data.values.reshape(79, 16).sum(axis=1) == pytest.approx(0, abs=1e-9)
    assert diagnose(data).reciprocity_error == pytest.approx(0.012, abs=5e-4)


def test_ktc2023_and_its_levels():
    empty, data = read("ktc2023/ref.mat"), read("ktc2023/data1.mat")
    assert empty.values[:3] == pytest.approx([1.52655, 1.49892, -0.83925], abs=1e-5)
    assert data.protocol == empty.protocol
    left = [(~touching(data.protocol, tuple(range(1, 2 * n + 1)))).sum() for n in range(7)]
    assert left == [2356, 1624, 1404, 1200, 1012, 630, 513]


@pytest.mark.parametrize(
    ("preset", "quality", "name", "low", "high"),
    [
        ("kit4", "default", "kit4/datamat_1_0.mat", 1.32e-3, 1.36e-3),
        ("ktc2023", "paper", "ktc2023/ref.mat", 0.74e-3, 0.79e-3),
    ],
)
def test_an_empty_tanks_conductance_confirms_the_units(models, preset, quality, name, low, high):
    fit = eit.invert(models(preset, None, quality), read(name), circles=0)
    assert low < fit.phantom.background * fit.setup.domain.depth < high


def test_sciospec():
    first = shared("data/sciospec/adjacent/setup_00001.eit")
    assert parse_frame(first.read_text())[1][0, 0, 0] == pytest.approx(1.2616369 - 0.1396142j)
    new, old = read("sciospec/adjacent"), read("sciospec/old_header/reference")
    # The check values are of the earlier electrode less the later, and ours the other way round.
    assert [-new.values[0].sum(), -old.values[0].sum()] == pytest.approx([-12.035405, -18.293553])
    assert new.protocol == eit.Protocol.standard(16, current=0.005)
    assert np.array_equal(old.values[9], read("sciospec/old_header/reference/Frame_10.eit").values)


def test_goemf():
    data = read("goemf/vitro041005_ph3t1_001.get")
    assert data.values.shape == (750, 208)
    assert data.values[0, :2] == pytest.approx([0.606063, 0.142179], abs=1e-6)
    assert data.values[0].sum() == pytest.approx(27.0634, abs=1e-4)
    for name in ("ph1t1", "ph3t2"):
        means = read(f"goemf/avgdata_{name}.mat")
        assert (means.values.shape, np.isnan(means.reference).sum()) == ((3, 256), 48)
        assert largest_current(means.protocol) == pytest.approx(
            largest_current(data.protocol), rel=0.01
        )
        assert diagnose(means).reciprocity_error < 0.05


def test_swisstom_and_its_list():
    stored = np.fromfile(shared("data/swisstom/r-phantom.eit"), "<i4", 2048, offset=2264 + 340)
    assert (*stored[:2], stored.sum(dtype=int)) == (-76624645, 170501159, -2716936529)
    data, listed = read("swisstom/r-phantom.eit"), read("swisstom/r-phantom-protocol.prt")
    assert np.array_equal(rows_of(data.protocol), rows_of(listed.protocol)[:, [0, 1, 3, 2]])
    source, _, plus, _ = rows_of(listed.protocol).T - 1
    sizes = np.abs(stored.astype(float).view(complex).reshape(32, 32))[source, plus]
    assert data.values.shape == (100, 928)
    # The phantom is of resistors, so next to nothing is imaginary once the phase is out.
    assert relative(np.abs(data.values[0]), sizes) < 1e-3
    assert diagnose(data).reciprocity_error < 0.01


def test_a_list_in_a_version_73_file():
    rows = rows_of(read("eidors/Adult2016Prt.mat").protocol)
    assert (rows.shape, rows[0].tolist(), rows[32].tolist()[::2]) == (
        (992, 4),
        [5, 32, 1, 33],
        [2, 1],
    )


def test_eidors_patterns_come_with_their_values():
    data = read("eidors/netgen_accuracy.mat", variable="vv")
    assert data.values.shape == (30, 208)
    assert np.array_equal(
        np.sort(rows_of(data.protocol).reshape(-1, 2)),
        np.sort(passive_rows(order="fixed").reshape(-1, 2)),
    )
    assert diagnose(data).reciprocity_error < 1e-10


def test_act3_and_its_patterns():
    alone = read("act3/ACT2006r.txt")
    both = read("act3/ACT2006r.txt", patterns=shared("data/act3/ssout1.dat"))
    assert read("act3/ACT2000r.txt").values[0] == pytest.approx(0.197165833)
    assert stated_conventions(both).current == pytest.approx(2e-4)
    np.testing.assert_allclose(alone.protocol.drives, 2e-4 * both.protocol.drives, atol=1e-11)


@pytest.mark.parametrize(
    ("name", "options", "frames", "order"),
    [
        ("csv208/tank_2025.csv", {}, 1, "rotating"),
        ("lct/metal_1.txt", {}, 1, "fixed"),
        ("lct/water_1.txt", {}, 1, "fixed"),
        ("eidors/iirc_data_2006.mat", {}, 100, "fixed"),
        *(
            ("eidors/ottawa_2dphantom_data_2008.mat", {"variable": f"phantomdata_{k}"}, 1, "fixed")
            for k in range(20, 29)
        ),
    ],
)
def test_files_without_patterns_need_no_setup(models, name, options, frames, order):
    setup, data, _ = DifferenceOptions(shared(f"data/{name}"), **options).load()
    prepared = prepare(models(), data)
    used = np.isfinite(prepared.values[0])
    found = np.sort(rows_of(prepared.model.setup.protocol)[used].reshape(-1, 2))
    assert (setup, len(prepared.values)) == (models().setup, frames)
    assert np.array_equal(found, np.sort(passive_rows(order=order).reshape(-1, 2)))
    assert (prepared.reference is not None) == ("csv" in name or "iirc" in name)
    assert prepared.is_calibrated == name.startswith("lct")


def test_a_model_is_not_taken_for_data():
    with pytest.raises(eit.InputError, match=r"EIDORS model.*Setup\.load"):
        read("eidors/borsic01mdl3.mat")
