"""Datasets of fields and chests, against the solver, the prior's moments and the images."""

import json
from dataclasses import replace

import h5py
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import PAPER, ROOT, SMALL, assert_refused, mpirun, relative, run_eit, small_mesh
from eit_fenicsx.anatomy.ensemble import QUICK
from eit_fenicsx.anatomy.extrusion import HEIGHTS, Extrusion
from eit_fenicsx.anatomy.section import Section
from eit_fenicsx.anatomy.subjects import chest_movements
from eit_fenicsx.backend.registry import default_backend
from eit_fenicsx.setup.document import setup_of
from eit_fenicsx.studies.dataset import DatasetWriter, describe
from eit_fenicsx.studies.populations.chests import ChestCases
from eit_fenicsx.studies.populations.fields import FieldCases


def read(path):
    with h5py.File(path) as file:
        return {name: file[name][...] for name in file}


@pytest.mark.parametrize("background", [(0.1, 2.0), (1 + 0.2j, 1 + 0.5j)], ids=["real", "complex"])
def test_stored_fields_give_the_stored_voltages(tmp_path, background):
    model = eit.Model(SMALL, mesh=small_mesh())
    DatasetWriter(FieldCases(model, 3, 16, background, 0.3, 0.4), 0.01).write(
        tmp_path / "set.h5", 18
    )
    arrays = read(tmp_path / "set.h5")
    assert describe(tmp_path / "set.h5")["version"] == 3
    for k in (0, 17):
        sigma, expected = arrays["conductivity"][k], model.simulate(arrays["conductivity"][k])
        assert relative(arrays["clean_voltages"][k], expected) < 1e-10
        assert relative(arrays["voltages"][k], expected) == pytest.approx(0.01, rel=0.3)
        assert abs(background[0]) <= abs(arrays["background"][k]) <= abs(background[1])
        centres = arrays["points"][arrays["cells"]].mean(axis=1)
        near = np.linalg.norm(centres - [0.1125, 0.1125], axis=1).argsort()[:4]
        assert arrays["images"][k, 3, 12] in sigma[near]
    assert not arrays["images"][:, ~arrays["mask"]].any()


@pytest.mark.parametrize("dim", [2, pytest.param(3, marks=pytest.mark.slow)])
def test_fields_have_the_materns_deviation_and_correlation(dim):
    ball = eit.Setup(
        eit.Ball(1.0),
        eit.Electrodes(4, 0.5, 0.01, positions=np.vstack([np.eye(3), [-1, 0, 0]]).tolist()),
        eit.Protocol.standard(4),
    )
    setup, size, length = (PAPER, 0.05, 0.15) if dim == 2 else (ball, 0.14, 0.22)
    model = eit.Model(setup, mesh=eit.Mesh.generate(setup, "paper", size), order=1)
    fields, rng = FieldCases(model, 0, 0, (2.0,), length, 0.4), np.random.default_rng(0)
    logs = np.log([fields._draw(rng)[1] / 2 for _ in range(400)])
    radii = np.linalg.norm(model.mesh.centroids, axis=1)
    assert np.sqrt(np.mean(logs[:, radii < 0.4] ** 2)) == pytest.approx(0.4, rel=0.12)
    centre = logs[:, radii.argmin()]
    apart = np.linalg.norm(model.mesh.centroids - model.mesh.centroids[radii.argmin()], axis=1)
    ring = logs[:, abs(apart / length - 1) < 0.15]
    # At one length it is K₁(1) in a plane, and exp(−1) in space.
    assert np.mean(centre @ ring) / (centre @ centre) == pytest.approx(
        [0.60, 0.37][dim - 2], abs=0.1
    )


@pytest.mark.slow
def test_a_displacement_as_a_tensor_equals_the_moved_mesh():
    backend = default_backend()
    section = Section.of(eit.Setup.load("adult"), QUICK.size)
    points = section.mesh.points
    sigma = np.random.default_rng(0).lognormal(0, 0.3, (len(section.mesh.cells), len(HEIGHTS)))
    # The wall stays, as a tensor leaves the electrodes their areas.
    move = section.depths[:, None] * np.tensordot(
        [0.1, 0.2, 0.3, 0.1, 0.2], chest_movements(points), 1
    )
    body = Extrusion(section, points, backend)
    (found,) = body.solve_each(sigma[None], body.gradients(move[None]))
    assert relative(found, Extrusion(section, points + move, backend).solve(sigma).transfer) < 1e-7
    assert relative(found, body.solve_each(sigma[None])[0]) > 1e-3


@pytest.mark.slow
def test_images_of_the_chests_show_their_stored_breaths(tmp_path, models):
    model = models("adult")
    DatasetWriter(ChestCases(model, 0, 0), 0.0).write(tmp_path / "set.h5", 8)
    arrays, areas = read(tmp_path / "set.h5"), model.mesh.areas
    changes = np.log(arrays["conductivity"] / arrays["reference_conductivity"])
    assert changes.max() <= 0 and abs(changes[arrays["lungs"] < 1e-3]).max() < 1e-3
    without_air = ((arrays["lungs"] > 0.9) & (changes > -0.02)) @ areas
    assert (without_air > 0.1 * (arrays["lungs"] @ areas)).any()
    correlations = []
    for after, before, truth in zip(
        arrays["voltages"], arrays["reference_voltages"], changes, strict=True
    ):
        covariance = np.cov(eit.image(model, after, reference=before).change, truth, aweights=areas)
        correlations.append(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))
    assert np.median(correlations) > 0.75


@pytest.mark.slow
@pytest.mark.fenicsx
@pytest.mark.parametrize("population", ["fields", "chests"])
def test_cases_do_not_depend_on_the_ranks_or_on_a_resume(tmp_path, population, monkeypatch):
    model = eit.Model(eit.Setup.load("adult"), quality="paper")
    drawn = (
        ChestCases(model, 0, 8)
        if population == "chests"
        else FieldCases(model, 0, 8, (1.0,), 0.2, 0.5)
    )
    DatasetWriter(drawn, 0.01).write(tmp_path / "whole.h5", 18)
    with monkeypatch.context() as patch, pytest.raises(ZeroDivisionError):
        patch.setattr(DatasetWriter, "_fill", lambda *_: 1 / 0)  # leaves a part of the first batch
        DatasetWriter(drawn, 0.01).write(tmp_path / "cut.h5", 5)
    options = f"--population {population} --setup adult --quality paper --noise 0.01 --pixels 8"
    arguments = "dataset", *options.split(), "--cases", 18, "-o", "cut.h5"
    resumed = run_eit(*arguments, cwd=tmp_path, launcher=mpirun(2))
    assert "Resuming: 5 of 18" in resumed.stderr and resumed.returncode == 0, resumed.stderr
    np.testing.assert_equal(read(tmp_path / "cut.h5"), read(tmp_path / "whole.h5"))


def test_an_option_of_another_population_is_refused(tmp_path):
    arguments = "dataset", "--cases", 1, "-o", "a.h5", "--population", "fields", "--max-shapes", 3
    assert_refused(run_eit(*arguments, cwd=tmp_path), "--max-shapes", "--population shapes")


def test_impossible_populations_are_refused():
    model = eit.Model(SMALL, mesh=small_mesh())
    fields = FieldCases(model, 0, 0, (1.0,), 0.2, 0.5)
    for wrong in ({"length": 0}, {"length": 20}, {"deviation": 50}, {"background": (2.0, 1.0)}):
        with pytest.raises(eit.InputError, match=next(iter(wrong))):
            replace(fields, **wrong)
    with pytest.raises(eit.InputError, match="anatomy"):
        ChestCases(model, 0, 0)


def test_a_stored_dataset_of_fields():
    path = ROOT / "tests" / "formats" / "dataset-3.h5"
    assert describe(path)["options"]["population"] == "fields"
    with h5py.File(path) as file:
        setup = setup_of(json.loads(file.attrs["setup"]))
        model = eit.Model(setup, mesh=eit.Mesh.load(path.with_name("mesh.msh")))
        assert relative(file["voltages"][...], model.simulate(file["conductivity"])) < 1e-9
