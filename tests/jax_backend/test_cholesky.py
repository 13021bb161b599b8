"""The sparse solver against a dense one, on random matrices."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

from jax_backend import voltage_function
from jax_backend.cholesky import factorise, solve
from jax_backend.dissection import dissect


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize(("depth", "spare"), [(0, 0), (3, 2)])
def test_solution_matches_a_dense_solve(depth, spare):
    rng, count = np.random.default_rng(depth), 40
    cells = (np.arange(count)[:, None] + [0, 1, 5]) % count
    leaf = np.arange(count)[:, None] * 2**depth // count
    roots = rng.normal(size=(count, 3, 3))
    blocks, b = roots @ roots.mT, rng.normal(size=(count, 2))
    dense = np.zeros((count, count))
    np.add.at(dense, (cells[:, :, None], cells[:, None, :]), blocks)

    levels, slots, leaves = dissect(leaf, cells, depth, 3, lambda _, n: n + spare)
    targets = leaves.entries(leaf, cells, cells).ravel()
    entries = np.bincount(targets, blocks.ravel(), np.prod(levels[0].shape))
    load = np.zeros((slots.max() + 1, 2))
    load[slots] = b
    x = jax.jit(lambda v, A, b: solve(v, factorise(v, A)[0], b))(levels, entries, load)
    assert_allclose(np.concatenate(x)[slots], np.linalg.solve(dense, b), rtol=1e-10)


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("kind", [float, complex])
def test_no_lapack_call_on_the_cpu_gets_a_batch(disk, phantom, kind):
    """Batched calls wait on their own thread pool in jaxlib 0.10, and two at once can deadlock."""
    function = jax.jit(jax.vmap(voltage_function(disk, phantom)))
    module = jax.export.export(function, platforms=["cpu"])(np.ones((3, 5), kind)).mlir_module()
    operands = re.findall(r"custom_call @lapack.* : \(tensor<([\dx]+)xf64>", module)
    assert {shape.count("x") + 1 for shape in operands} == {2}
