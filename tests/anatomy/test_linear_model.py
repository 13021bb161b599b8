"""Images of chests, from a few coarse subjects."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, SMALL, keep_apart, relative, shared
from eit_fenicsx.anatomy.ensemble import QUICK, Sampling
from eit_fenicsx.anatomy.linear_model import linear_model
from eit_fenicsx.anatomy.organs import TISSUE, Organ, organs_of
from eit_fenicsx.anatomy.patient import examine_patient, simulate_mean_chest
from eit_fenicsx.anatomy.recording import simulate_recording
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.problem.acquisition.patterns import touching
from eit_fenicsx.problem.bodies import anatomies
from eit_fenicsx.problem.bodies.anatomies import ANATOMIES
from eit_fenicsx.result.images.raster import Raster

TINY = Sampling(subjects=40, size=0.3)
CIRCLE = np.column_stack([f(np.linspace(0, 6, 20)) for f in (np.cos, np.sin)])


def image(model, reference, frame):
    linear = linear_model(examine_patient(model, "adult", reference, sampling=QUICK))
    return linear.normalise(frame) @ linear.linear_map(linear.fit_variances(frame))


def breath(model, **options):
    """Frames at the two ends of one, and the truth."""
    options = {"seconds": 4, "heart_rate": 0, "size": 0.2, "noise": 2e-4} | options
    made = simulate_recording(model, "adult", **options)
    return made.frames[0], made.frames[made.filling.argmax()], made.filling.max() * made.tidal


def correlation(model, a, b):
    c = np.cov(a, b, aweights=model.mesh.areas)
    return c[0, 1] / np.sqrt(c[0, 0] * c[1, 1])


def centre(model, x):
    return np.average(model.mesh.centroids, 0, model.mesh.areas * x * (x > x.max() / 2))


@pytest.fixture(scope="module")
def model(chest):
    return eit.Model(chest(), quality="paper")


@pytest.fixture(scope="module")
def healthy(model):
    return breath(model)


@pytest.mark.parametrize("anatomy", ANATOMIES)
def test_the_view_is_radiological(anatomy):
    wall = np.array(anatomies.chest(anatomy).points)
    assert abs(wall[0, 0]) < 0.02 * wall[0, 1]
    setup = eit.Setup(eit.Polygon(wall.tolist()), eit.Electrodes(8, 0.01, 1), SMALL.protocol)
    section = Section.of(setup, 0.3)
    organs = {organ.name: organ.outline for organ in organs_of(section, anatomy)}
    assert section.wall.distance(np.vstack(list(organs.values()))).min() > 0.05
    assert organs["heart"].mean(axis=0).min() > 0 > organs["spine"][:, 1].max()
    if anatomy != "pig":
        assert organs["left lung"][:, 0].mean() > 0 > organs["right lung"][:, 0].mean()


def test_a_breath_has_its_shape_and_size(model, healthy):
    expiration, inspiration, truth = healthy
    x, areas = image(model, expiration, inspiration), model.mesh.areas
    assert correlation(model, x, truth) > 0.85
    assert x @ areas == pytest.approx(truth @ areas, rel=0.3)


@pytest.mark.slow
def test_breaths_from_another_code(model):
    raster, scores = Raster.of(model.mesh, model.setup, 32), []
    with np.load(shared("reference/thorax_breaths.npz")) as file:
        for k in np.flatnonzero(file["body"] == "adult"):
            x = image(model, file["expiration"][k], file["inspiration"][k])
            pixels = np.where(raster.inside, -x[raster.cells], 0)
            scores.append(np.corrcoef(pixels.ravel(), file["ventilation"][k].ravel())[0, 1])
    assert np.mean(scores) > 0.88


def test_one_lung_may_empty_while_the_other_fills(model):
    expiration, inspiration, truth = breath(model, ventilation=lambda p: np.sign(p[:, 0]), seed=1)
    x = image(model, expiration, inspiration)
    assert correlation(model, x, truth) > 0.85
    assert x.max() == pytest.approx(-x.min(), rel=0.4)


@pytest.mark.parametrize(
    "patterns",
    [
        {"drive": "opposite"},
        {"drive": "skip-4", "measure": "skip-4"},
        {"drive": "trigonometric", "measure": "electrodes"},
        {"include_driven": True},
    ],
    ids=str,
)
def test_readings_near_zero_or_on_driven_electrodes_do_no_harm(chest, patterns):
    model = eit.Model(chest(eit.Protocol.standard(16, **patterns)), quality="paper")
    expiration, inspiration, truth = breath(model)
    assert correlation(model, image(model, expiration, inspiration), truth) > 0.8


@pytest.mark.slow
def test_units_and_polarity_do_not_matter_and_an_electrode_may_be_lost(model, healthy):
    expiration, inspiration, _ = healthy
    x = image(model, expiration, inspiration)
    assert relative(image(model, -1e6 * expiration, -1e6 * inspiration), x) < 1e-3
    lost = np.where(touching(model.setup.protocol, (5,)), np.nan, 1)
    assert correlation(model, image(model, lost * expiration, lost * inspiration), x) > 0.97


def test_a_belt_that_runs_the_other_way_is_the_same_body(chest, model):
    protocol, other = model.setup.protocol, -np.arange(16) % 16
    renumbered = eit.Protocol(
        protocol.drives[:, other], protocol.measures[:, other], protocol.pairs
    )
    turned = eit.Model(chest(renumbered, "counterclockwise"), quality="paper")
    assert (
        relative(*(simulate_mean_chest(m, "adult", sampling=QUICK) for m in (model, turned))) < 1e-9
    )


@pytest.mark.parametrize("sigma", [0.05, 1.0])
@pytest.mark.parametrize("place", [(0, 0.07), (0, 0), (0, -0.08), (0.14, -0.03)], ids=str)
def test_an_object_outside_the_lungs_appears_where_it_is(model, place, sigma):
    empty = model.simulate(eit.Phantom(0.3))
    frame = model.simulate(eit.Phantom(0.3, [eit.Circle(0.015, *place, sigma)]), noise=1e-4, seed=0)
    x = np.sign(sigma - 0.3) * image(model, empty, frame)
    assert np.linalg.norm(centre(model, x) - place) < 0.02
    assert x.max() > -2 * x.min()


def test_the_pulse_shows_the_heart(model):
    made = simulate_recording(model, "adult", size=0.2)
    components = np.column_stack([np.ones(len(made.times)), made.filling, made.beat])
    rest, _, beat = np.linalg.lstsq(components, made.frames)[0]
    x = image(model, rest, rest + beat)
    assert np.linalg.norm(centre(model, -x) - centre(model, -made.pulse)) < 0.015


def test_the_mean_body_is_recognised(chest, model):
    frame = simulate_mean_chest(model, "adult", sampling=QUICK)
    patient = examine_patient(model, "adult", -2 * frame, sampling=QUICK)
    assert patient.tissue == pytest.approx(TISSUE / 2)
    assert np.abs(patient.chest.scores).max() < 1e-3 > np.abs(patient.chest.body.outline).max()
    # Voltages fall as 1/σ, and most of the current flows near the belt's plane.
    assert -1 < np.median(linear_model(patient).parts["tissue"].J.sum(axis=1)) < -0.5
    larger = eit.Model(chest(scale=2.0), quality="paper")
    assert relative(simulate_mean_chest(larger, "adult", sampling=QUICK), frame / 2) < 1e-6


def test_own_regions_replace_the_organs():
    model = eit.Model(SMALL, quality="paper")
    regions = [Organ(0.05 * CIRCLE + [0.08, 0.02], 0.3), Organ(0.04 * CIRCLE + [-0.09, 0], 2.0)]
    patient = examine_patient(model, "pig", model.simulate(eit.Phantom(0.3)), regions, QUICK)
    lungs, heart = (
        patient.to_cells @ fields.mean(axis=0, dtype=float)
        for fields in (patient.ensemble.ventilation, patient.ensemble.heart)
    )
    assert np.linalg.norm(centre(model, lungs) - [0.08, 0.02]) < 0.015
    assert np.linalg.norm(centre(model, heart) - [-0.09, 0]) < 0.015


def test_the_cache_serves_any_protocol_and_survives_damage(tmp_path, monkeypatch, caplog):
    model = eit.Model(SMALL, quality="paper")
    other = eit.Model(
        replace(SMALL, protocol=eit.Protocol.standard(8, "opposite")), quality="paper"
    )
    keep_apart(monkeypatch, "bodies", tmp_path)

    def solved(model):
        caplog.clear()
        with caplog.at_level(logging.INFO, "eit_fenicsx.anatomy"):
            frame = simulate_mean_chest(model, "pig", sampling=TINY)
        return frame, [r.progress for r in caplog.records if r.name.endswith("ensemble")]

    frame, progress = solved(model)
    assert progress == [(k, 20) for k in range(21)]
    assert not solved(other)[1]
    (entry,) = tmp_path.glob("*.npz")
    entry.write_bytes(entry.read_bytes()[:5000])
    again, progress = solved(model)
    assert progress and relative(again, frame) < 1e-9
    assert not solved(model)[1]


def test_bad_input_is_refused(model):
    frame = np.ones(208)
    for arguments, words in [
        (("cat", frame), "anatomy"),
        (("adult", frame[1:]), "shape"),
        (("adult", 0 * frame), "zero or missing"),
        (("adult", np.nan * frame), "zero or missing"),
        (("adult", frame, [Organ(CIRCLE + 50, 0.3)]), "outside the body"),
    ]:
        with pytest.raises(eit.InputError, match=words):
            examine_patient(model, *arguments)
    with pytest.raises(eit.InputError, match="2D outline"):
        Section.of(CAN, 0.3)
