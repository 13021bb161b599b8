"""The search for inclusions, on pointed outlines and on objects of a second class."""

import runpy

import numpy as np
import pytest
from scipy.io import loadmat

import eit_fenicsx as eit
from cases import ROOT, shared
from eit_fenicsx.inverse.levenberg_marquardt import Settings
from eit_fenicsx.inverse.solve import minimise, settle
from eit_fenicsx.methods.images.segments import search
from eit_fenicsx.methods.images.segments.estimate import Segmentation

KTC = runpy.run_path(ROOT / "benchmarks/segments/ktc_phantoms.py")
score = runpy.run_path(ROOT / "benchmarks/segments/ktc_score.py")["score"]

pytestmark = pytest.mark.slow


def segment(target, level):
    data = KTC["at_level"](target.data, KTC["PROTOCOL"], level)
    return eit.image(eit.Model(KTC["SETUP"]), data, reference=target.reference, segment=True)


@pytest.fixture(scope="module")
def star():
    """A target with a plastic star, its image, and the estimate behind that image."""
    target, estimates = KTC["simulate"](215, "pointed"), []
    find = search.find_objects

    def find_and_keep(*arguments):
        estimates.append(find(*arguments))
        return estimates[0]

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(search, "find_objects", find_and_keep)
        return target, segment(target, 7), estimates[0][0]


def test_a_pointed_outline_converges_with_its_errors_as_they_are(star):
    target, image, _ = star
    assert image.status == "converged"
    assert not any("headway" in warning for warning in image.warnings)
    assert score(target.truth, image.pixels()) > 0.85


def test_more_iterations_move_no_outline_by_its_error_bar(star):
    *_, found = star
    later = minimise(found, Settings(max_iterations=30, precision=1e-9))
    assert found.cost - later.cost < 1
    points = found.space.state.points
    for one, moved in zip(found.inclusions, later.inclusions, strict=True):
        edge = points[np.argsort(np.abs(found.space.level(one)))[:60]]
        shift = found.space.level(moved, edge) - found.space.level(one, edge)
        assert np.all(np.abs(shift) < found.level_std(one, edge))


def test_a_conductive_speck_beside_a_point_is_dropped(star):
    *_, found = star
    inside = found.space.state.points[found.insides[found.sizes.argmax()]]
    outward = inside - inside.mean(axis=0)
    tip = np.linalg.norm(outward, axis=1).argmax()
    beside = inside[tip] + 0.1 * outward[tip, ::-1] * [1, -1] / np.linalg.norm(outward[tip])
    both = found.with_inclusions([*found.inclusions, found.space.ball(1, beside, 0.08)])
    both = settle(both, Segmentation.choose_cautious_variances, Settings(max_iterations=2), 8)
    assert {one.sign for one in both.inclusions} == {-1, 1}
    kept, _ = search.drop_unneeded_class((both, ()), 60)
    assert (kept.status, {one.sign for one in kept.inclusions}) == ("converged", {-1})


def test_a_metal_polygon_gets_no_resistive_speck():
    target = KTC["simulate"](1043, "polygons")
    image = segment(target, 7)
    assert (image.status, set(np.unique(image.pixels()))) == ("converged", {0, 2})
    assert score(target.truth, image.pixels()) > 0.85


def test_a_small_disk_of_the_second_class_is_found():
    target = KTC["simulate"](2007, "small")
    labels = segment(target, 5).pixels()
    disk = min((1, 2), key=lambda k: np.sum(target.truth == k))
    found, true = labels == disk, target.truth == disk
    assert np.sqrt(4 * true.mean() / np.pi) < 0.1  # of the tank's radius
    assert (found & true).sum() > 0.5 * (found | true).sum()


def test_a_real_pointed_object_gets_no_conductive_speck(models):
    """Without electrodes 7 to 18, a speck mends the outline sooner than the outline can grow."""
    data, empty = (eit.read(shared(f"data/ktc2023/{name}.mat")) for name in ("data4", "ref"))
    protocol = data.protocol
    drive, reading = (p[:, 6:18].any(axis=1) for p in (protocol.drives, protocol.measures))
    is_left_out = drive[protocol.pairs[:, 0]] | reading[protocol.pairs[:, 1]]
    measured = eit.Measurement(np.where(is_left_out, np.nan, data.values), protocol)
    image = eit.image(models("ktc2023"), measured, reference=empty, segment=True)
    assert (image.status, image.pixels().max()) == ("converged", 1)
    assert score(loadmat(shared("data/ktc2023/true4.mat"))["truth"], image.pixels()) > 0.9
