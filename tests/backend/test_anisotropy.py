"""Tensors in cells, regions and fields, against closed forms and a change of coordinates."""

import functools
import math
from dataclasses import replace

import jax
import jax.numpy as jnp
import numpy as np
import pytest

import eit_fenicsx as eit
import jax_backend
from cases import CAN, SMALL, TWO_CIRCLES, relative, small_mesh, taylor_order
from closed_forms import in_box, point_readings, rows_setup
from eit_fenicsx.model.geometry import slide_electrodes
from eit_fenicsx.setup.toml_writer import write_setup

TENSOR = np.array([[0.8, 0.3], [0.3, 0.4]])
MUSCLE = eit.Region("muscle", TENSOR, eit.Circle(0.12, 0.02, 0.0, 1.0))
LOSSY = eit.Region("muscle", TENSOR + np.diag([0.1j, 0.3j]), MUSCLE.outline)
SETUPS = {
    "plain": SMALL,
    "muscle": replace(SMALL, regions=[MUSCLE]),
    "lossy and long": replace(SMALL, domain=eit.Disk(0.2, height=math.inf), regions=[LOSSY]),
}


def fibres(p, x):
    angle = jnp.sin(x @ p["k"]).sum(axis=1)
    along = jnp.stack([jnp.cos(angle), jnp.sin(angle)], axis=1)
    return p["across"] * jnp.eye(2) + 0.5 * along[:, :, None] * along[:, None]


def bumps(p, x):
    return jnp.exp(jnp.sin(x @ p["k"]).mean(axis=1))


def wave_vectors(count):
    return np.random.default_rng(0).normal(size=(2, count)) * 5


@functools.cache
def small(name, backend):
    return eit.Model(SETUPS[name], backend, mesh=small_mesh("default"))


def random_tensors(mesh, seed):
    roots = np.random.default_rng(seed).normal(size=(len(mesh.cells), mesh.dim, mesh.dim))
    return 0.3 * np.eye(mesh.dim) + 0.2 * roots @ roots.mT


def conductivity(name, mesh):
    return {
        "tensors": random_tensors(mesh, 0),
        "complex tensors": random_tensors(mesh, 0) + 0.3j * random_tensors(mesh, 1),
        "cells": TWO_CIRCLES.conductivity(mesh.centroids),
        "shapes": TWO_CIRCLES,
        "many fibres": eit.Field(fibres, {"k": wave_vectors(9), "across": 0.2}),
        "bumps": eit.Field(bumps, {"k": wave_vectors(9)}),
    }[name]


CASES = [("plain", "tensors"), ("muscle", "cells")] + [
    pytest.param(*case, marks=pytest.mark.slow)
    for case in (
        ("plain", "many fibres"),
        ("muscle", "shapes"),
        ("muscle", "bumps"),
        ("plain", "complex tensors"),
        ("lossy and long", "cells"),
    )
]


@pytest.mark.fenicsx
@pytest.mark.parametrize(("setup", "name"), CASES)
def test_backends_agree(setup, name):
    one, other = small(setup, "fenicsx"), small(setup, "jax")
    sigma = conductivity(name, one.mesh)
    assert relative(one.simulate(sigma), other.simulate(sigma)) < 1e-9
    for wrt in ("conductivity", "contact_impedance", "electrode_positions"):
        assert relative(one.jacobian(sigma, wrt=wrt), other.jacobian(sigma, wrt=wrt)) < 1e-9


@pytest.mark.fenicsx
@pytest.mark.parametrize(("setup", "name"), CASES)
def test_taylor_order(setup, name):
    model, rng = small(setup, "fenicsx"), np.random.default_rng(1)
    sigma = conductivity(name, model.mesh)
    p, rebuild = getattr(sigma, "parameters", sigma), getattr(sigma, "with_parameters", np.asarray)
    step = 0.3 * p * rng.normal(size=p.shape)
    step = step + step.mT if p.ndim > 1 else step
    slope = np.tensordot(model.jacobian(sigma), step, p.ndim)
    assert taylor_order(lambda h: model.simulate(rebuild(p + h * step)), slope) > 1.9
    slides = rng.normal(size=8) / 30
    slope = model.jacobian(sigma, wrt="electrode_positions") @ slides
    assert taylor_order(lambda h: slide_electrodes(model, h * slides).simulate(sigma), slope) > 1.9


@pytest.mark.slow
def test_a_tensor_is_a_change_of_coordinates_in_three_dimensions(backend):
    """Under x → Fx with det F = 1, σ = 1 becomes F Fᵀ. Ideal contacts are not affected."""
    mesh = eit.Mesh.generate(CAN, "paper", size=0.35)
    F = np.array([[1.25, 0.3, 0.1], [0, 0.8, -0.2], [0, 0, 1]])
    straight, sheared = (
        eit.Model(CAN, backend, mesh=eit.Mesh(points, mesh.cells, mesh.electrodes), order=1)
        for points in (mesh.points, mesh.points @ F.T)
    )
    ones, ideal = np.ones(len(mesh.cells)), {"contact_impedance": 1e-8}
    tensors = ones[:, None, None] * (F @ F.T)
    assert relative(sheared.simulate(tensors, **ideal), straight.simulate(ones, **ideal)) < 1e-6
    by_factor = np.einsum("ncij,cij->nc", sheared.jacobian(tensors, **ideal), tensors)
    assert relative(by_factor, straight.jacobian(ones, **ideal)) < 1e-6


def test_a_scalar_is_a_factor_on_a_regions_tensor(backend):
    setup = replace(SMALL, regions=[eit.Region("all", TENSOR, eit.Circle(0.2, 0.0, 0.0, 1.0))])
    model = eit.Model(setup, backend, mesh=small_mesh("default"))
    factors = np.random.default_rng(0).uniform(0.5, 2, len(model.mesh.cells))
    expected = small("plain", backend).simulate(factors[:, None, None] * TENSOR)
    mean = math.sqrt(np.linalg.det(TENSOR))
    assert setup.regions[0].conductivity == pytest.approx(mean)
    assert relative(model.simulate(mean * factors), expected) < 1e-11


@pytest.mark.slow
def test_as_a_jax_function():
    model = eit.Model(SMALL, mesh=eit.Mesh.generate(SMALL, "paper", 0.06), order=1)
    tensors, weights = random_tensors(model.mesh, 0), np.random.default_rng(2).normal(size=64)
    voltages = jax_backend.voltage_function(model)
    with jax.enable_x64(True):
        gradient = jax.jit(jax.grad(lambda s: weights @ voltages(s)))(tensors)
        assert np.isnan(voltages(tensors * [[1, 9], [9, 1]])).all()
    assert relative(gradient, np.tensordot(weights, model.jacobian(tensors), 1)) < 1e-9


@pytest.mark.parametrize(
    ("tensor", "words"),
    [
        ([[1, 2], [2, 1]], "principal values are -1, 3 S/m"),
        ([[1, 0], [0, 0]], "principal values are 0, 1 S/m"),
        ([[1, 0.2], [0.1, 1]], "must be equal"),
        ([[1, 0], [0, np.nan]], "finite"),
        ([[1j, 0], [0, 1]], "principal values are 0, 1 S/m"),
    ],
)
def test_a_tensor_that_no_material_has(tensor, words):
    model = small("plain", None)
    tensors = random_tensors(model.mesh, 0).astype(np.result_type(float, np.array(tensor)))
    tensors[6] = tensor
    field = eit.Field(lambda p, x: jnp.tile(jnp.array(tensor), (len(x), 1, 1)), {"unused": 0})
    for subject, call in (
        ("of cell 7", lambda: model.simulate(tensors)),
        ("field's conductivity at", lambda: model.jacobian(field)),
        ("region 'bone'", lambda: eit.Region("bone", tensor, MUSCLE.outline)),
    ):
        with pytest.raises(
            eit.InputError, match=f"{subject}.*symmetric positive definite.*{words}"
        ):
            call()


def test_tensors_of_the_wrong_size():
    with pytest.raises(eit.InputError, match=r"one tensor per cell, \(\d+, 2, 2\)"):
        small("plain", None).simulate(np.ones((5, 3, 3)))
    with pytest.raises(eit.InputError, match="3 × 3 tensor, but the domain is 2D"):
        replace(SMALL, regions=[eit.Region("bone", np.diag([1, 2, 3]), MUSCLE.outline)])
    with pytest.raises(eit.InputError, match="a row for each axis"):
        eit.Region("bone", [1, 2], MUSCLE.outline)


def test_a_regions_tensor_in_a_setup_file(tmp_path):
    path = tmp_path / "rig.toml"
    path.write_text(
        '[domain]\nshape = "disk"\nradius = 0.2\n[electrodes]\ncount = 8\nwidth = 0.05\n'
        'contact_impedance = 0.01\n[protocol]\ndrive = "adjacent"\nmeasure = "adjacent"\n'
        'current = 1e-3\n[[regions]]\nname = "muscle"\nshape = "circle"\nr = 0.12\nx = 0.02\n'
        'y = 0\nconductivity = [["0.8+0.1j", 0.3], [0.3, "0.4+0.3j"]]\n'
    )
    setup = eit.Setup.load(path)
    (region,) = setup.regions
    assert region.conductivity * np.array(region.anisotropy) == pytest.approx(
        TENSOR + np.diag([0.1j, 0.3j])
    )
    write_setup(path, setup)
    assert "version = 5" in path.read_text()
    assert eit.Setup.load(path) == setup


@pytest.mark.fenicsx
@pytest.mark.slow
@pytest.mark.parametrize("given", ["region", "cells"])
def test_an_anisotropic_box_against_its_closed_form(given):
    """A mesh is refined for a region's tensor. It cannot know of the cells', which need order 3."""
    size, principal = [0.3, 0.2, 0.1], np.array([0.8, 0.3, 0.2])
    centres = np.array([[0.05, 0.06, 0.1], [0.11, 0.09, 0.1], [0.17, 0.08, 0.1], [0.24, 0.14, 0.1]])
    electrodes = eit.Electrodes(4, 0.004, 0.01, positions=centres)
    setup = rows_setup(eit.Box(size), electrodes, [[1, 4, 2, 3], [1, 2, 3, 4], [1, 3, 2, 4]])
    if given == "region":
        block = eit.Region("block", np.diag(principal), eit.Layer(bottom=0.0))
        ours = eit.Model(replace(setup, regions=[block])).simulate(eit.Phantom(1.0))
    else:
        ours = eit.Model(setup, order=3).simulate(np.diag(principal))
    expected = point_readings(setup.protocol, in_box(size, principal)(centres[:, None], centres))
    assert ours == pytest.approx(expected, rel=0.01)


@pytest.mark.slow
@pytest.mark.parametrize("given", ["region", "cells"])
def test_an_image_is_a_factor_on_a_known_anisotropy(given):
    plain = eit.Setup(eit.Disk(0.2), eit.Electrodes(16, 0.02, 1e-3), eit.Protocol.standard(16))
    known = replace(plain, regions=[eit.Region("all", TENSOR, eit.Circle(0.2, 0.0, 0.0, 1.0))])

    def tensors(p, x):
        return (1 - 0.5 * jnp.exp(-jnp.sum((x - p["at"]) ** 2, 1) / 0.04**2))[
            :, None, None
        ] * TENSOR

    data = eit.Model(plain).simulate(eit.Field(tensors, {"at": [0.07, -0.06]}), noise=1e-4, seed=0)
    setup = known if given == "region" else plain
    model = eit.Model(setup, mesh=eit.Mesh.generate(plain, size=0.02))
    background = None if given == "region" else np.tile(TENSOR, (len(model.mesh.cells), 1, 1))
    image = eit.image(model, data, background=background)
    factors = image.conductivity / math.sqrt(np.linalg.det(TENSOR))
    apart = np.linalg.norm(model.mesh.centroids - [0.07, -0.06], axis=1)
    assert image.status == "converged"
    assert apart[factors.argmin()] < 0.02 and 0.4 < factors.min() < 0.7
    assert factors[apart > 0.1] == pytest.approx(1, abs=0.08)
