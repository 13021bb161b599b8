"""The public function under `vmap`: its derivatives, and the program that each device gets."""

import math
import re
from dataclasses import replace

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eit_fenicsx as eit
from jax_backend import voltage_function
from jax_backend.backend import _Solver

pytestmark = [pytest.mark.usefixtures("x64"), pytest.mark.slow]
BATCH = 37  # no other axis of these programs has this length


def test_derivatives_inside_and_outside_vmap_match_the_closed_form(bar):
    voltages, slab = voltage_function(bar.model()), 2 / bar.slices / bar.section
    sigma = np.random.default_rng(0).uniform(0.1, 3, (3, bar.slices))

    def resistance(slices, z=bar.z):
        return voltages(slices[bar.slice_of_cell], z)[0]

    def derivatives(sigma):
        each = jax.vmap(resistance)
        return (
            jax.vmap(jax.grad(resistance))(sigma),
            jax.grad(lambda s: each(s).sum())(sigma),
            jax.jvp(each, (sigma,), (sigma,))[1],
            jax.vmap(jax.vmap(resistance, (None, 0)), (0, None))(sigma, bar.z * [[1], [2]]),
        )

    inside, outside, along, table = jax.jit(derivatives)(sigma)
    assert_allclose([inside, outside], 2 * [-slab / sigma**2], rtol=1e-10)
    assert_allclose(along, -np.sum(slab / sigma, axis=1), rtol=1e-10)
    assert_allclose(table, [[bar.resistance(s, k * bar.z) for k in (1, 2)] for s in sigma], 1e-11)


@pytest.mark.parametrize("height", [None, math.inf], ids=["slab", "long"])
def test_a_gpu_factorises_the_whole_batch_and_the_cpu_loops(disk, height):
    setup = replace(disk.setup, domain=eit.Disk(1.0, height=height))
    voltages = voltage_function(eit.Model(setup, "jax", quality="paper", mesh=disk.mesh))
    sigma = np.ones((BATCH, len(disk.mesh.cells)))

    def lower(function, argument, platform):
        return jax.export.export(jax.jit(function), platforms=[platform])(argument).mlir_module()

    for function in (voltages, jax.grad(lambda s: voltages(s).sum())):
        one = lower(function, sigma[0], "cuda")
        gpu, cpu = (lower(jax.vmap(function), sigma, platform) for platform in ("cuda", "cpu"))
        assert gpu.count("stablehlo.while") == one.count("stablehlo.while")
        for module, is_batched in ((gpu, True), (cpu, False)):
            factors = re.findall(r"(?m)^.*(?:stablehlo\.cholesky|custom_call @\w+potrf).*$", module)
            assert {f"<{BATCH}x" in line for line in factors} == {is_batched}


def test_a_model_fills_up_the_groups_that_a_gpu_takes(bar, monkeypatch):
    monkeypatch.setattr(_Solver, "_frames_at_once", 4)
    sigma = np.random.default_rng(0).uniform(0.1, 3, (6, bar.slices))
    found = bar.model().simulate(sigma[:, bar.slice_of_cell])
    assert_allclose(found[:, 0], [bar.resistance(s, bar.z) for s in sigma], rtol=1e-11)


def test_a_long_bodys_gradient_by_the_conductivity_alone(disk):
    setup = replace(disk.setup, domain=eit.Disk(1.0, height=math.inf))
    model = eit.Model(setup, quality="paper", mesh=disk.mesh)
    voltages = voltage_function(model)
    sigma = np.random.default_rng(0).uniform(0.5, 2, (2, len(disk.mesh.cells)))
    found = jax.jit(jax.vmap(jax.grad(lambda s: voltages(s)[0])))(sigma)
    expected = np.array([model.jacobian(row)[0] for row in sigma])
    assert_allclose(found, expected, atol=1e-9 * abs(expected).max())
