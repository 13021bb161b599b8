"""Saved fits of a user's field or shape, which open without their code."""

import json
from dataclasses import dataclass

import h5py
import jax.numpy as jnp
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import ROOT, SMALL, relative, run_eit, small_mesh
from eit_fenicsx.result.fits import saved_shapes

FORMATS = ROOT / "tests" / "formats"


def ramp(p, x):
    return jnp.sqrt(0.0401 - jnp.sum(x**2, axis=1)) + p["a/b"] + x @ p["slopes"]  # NaN outside


RAMP = eit.Field(
    ramp,
    {"a/b": 0.5, "slopes": [0.8, -0.4]},
    bounds={"a/b": (0.1, None)},
    priors={"slopes": (0, 9)},
)


@dataclass(frozen=True)
class Tile(eit.Shape):
    side: float
    x: float
    y: float
    sigma: float

    lengths = ("side",)

    def level(self, m, p, offset):
        return m.sqrt(offset[0] ** 4 + offset[1] ** 4 + 1e-60) / (p["side"] / 2) ** 2


class Coin(eit.Circle):
    def describe(self):
        return "a coin"


@dataclass(frozen=True)
class Egg(eit.Circle):
    stretch: float = 1.5

    def level(self, m, p, offset):
        return ((offset[0] / p["stretch"]) ** 2 + offset[1] ** 2) / p["r"] ** 2


class Circle(eit.Circle):
    """It has the name and the fields of ours, but another outline."""

    def level(self, m, p, offset):
        return (offset[0] ** 2 / 2 + offset[1] ** 2) / p["r"] ** 2


@pytest.fixture(scope="module")
def model():
    return eit.Model(SMALL, mesh=small_mesh())


@pytest.fixture(scope="module")
def fit(model):
    data = model.simulate(RAMP, noise=1e-3, seed=0)
    return eit.invert(model, data, start=RAMP.with_parameters([0.4, 0, 0]), samples=16)


@pytest.mark.parametrize("name", ["fit.json", "fit.mat"])
def test_a_field_comes_back_as_numbers_and_a_picture(model, fit, tmp_path, name):
    fit.save(tmp_path / name)
    eit.Fit.load(tmp_path / name).save(tmp_path / name)
    loaded, points = eit.Fit.load(tmp_path / name), model.mesh.centroids
    assert (repr(loaded), loaded.phantom.names) == (repr(fit), RAMP.names)
    assert np.array_equal(loaded.phantom.values["slopes"], fit.phantom.values["slopes"])
    for key in ("std", "correlation", "samples", "predicted", "r_hat"):
        assert np.array_equal(getattr(loaded, key), getattr(fit, key))
    assert [repr(step) for step in loaded.history] == [repr(step) for step in fit.history]
    assert relative(loaded.phantom.conductivity(points), fit.phantom.conductivity(points)) < 1e-3
    with pytest.raises(eit.InputError, match="with_parameters"):
        model.simulate(loaded.phantom)
    with pytest.raises(eit.InputError, match="not its function"):
        loaded.history[0].phantom.conductivity(points)


def test_the_views_of_a_field(fit, tmp_path):
    assert "data:image/png" in fit._repr_html_()
    assert fit.size_std.shape == fit.size_contrast_correlation.shape == (0,)
    fit.save(tmp_path / "samples.nc")
    with h5py.File(tmp_path / "samples.nc") as file:
        assert np.array_equal(file["posterior/a_b"][:].T.ravel(), fit.samples[:, 0])


@pytest.mark.parametrize("key", ["sigma", "layout", "bounds", "grid"])
def test_a_damaged_field_is_refused(tmp_path, key):
    record = json.loads((FORMATS / "fit-3-field.json").read_text("utf-8"))
    record["field"][key] = [[1]]
    (tmp_path / "fit.json").write_text(json.dumps(record))
    with pytest.raises(eit.InputError, match="damaged"):
        eit.Fit.load(tmp_path / "fit.json")


@pytest.mark.slow
@pytest.mark.parametrize("kind", [Tile, Coin, Egg, Circle])
def test_a_shape_of_the_user_is_fitted_saved_and_opened(model, tmp_path, monkeypatch, kind):
    truth = eit.Phantom(0.5, [kind(0.06, 0.05, 0.03, 1.5)])
    start = eit.Phantom(0.4, [kind(0.05, 0.03, 0.0, 1.0)])
    fit, path = eit.invert(model, model.simulate(truth), start=start), tmp_path / "fit.json"
    assert fit.phantom.parameters == pytest.approx(truth.parameters, rel=1e-3)
    fit.save(path)
    assert json.loads(path.read_text("utf-8"))["version"] == (1 if kind is Coin else 3)
    assert relative(model.simulate(eit.Fit.load(path).phantom), fit.data) < 1e-4

    monkeypatch.setattr(saved_shapes, "_list_subclasses", lambda kind: [])  # as in another program
    eit.Fit.load(path).save(tmp_path / "again.mat")
    loaded, points = eit.Fit.load(tmp_path / "again.mat"), model.mesh.centroids
    (shape,), (fitted,) = loaded.phantom.shapes, fit.phantom.shapes
    assert (shape.x, loaded.phantom.names) == (fitted.x, truth.names)
    assert np.array_equal(shape.outline, fitted.outline)
    assert loaded.size_std == pytest.approx(fit.size_std, rel=1e-9)
    assert np.mean(loaded.phantom.conductivity(points) == fit.phantom.conductivity(points)) > 0.995
    if kind is not Coin:
        with pytest.raises(eit.InputError, match=f"shape {kind.__name__}, but not its code"):
            model.simulate(loaded.phantom)
    if kind is Tile:
        assert eit.plot(loaded).axes[0].patches
        assert "side" in run_eit("info", path, cwd=tmp_path).stdout
