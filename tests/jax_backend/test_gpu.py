"""What can be shown of the GPU without one, and what is run where there is one."""

import re

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eit_fenicsx as eit
from jax_backend import voltage_function


def has_gpu():
    try:
        return bool(jax.devices("gpu"))
    except RuntimeError:
        return False


needs_gpu = pytest.mark.skipif(not has_gpu(), reason="JAX finds no GPU")


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("transform", [lambda f: f, jax.jacfwd], ids=["voltages", "jacfwd"])
def test_lowers_for_cuda_without_host_callbacks(disk, phantom, transform):
    function = jax.jit(transform(voltage_function(disk, phantom)))
    module = jax.export.export(function, platforms=["cuda"])(phantom.parameters).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", module))
    assert all(name.startswith("cu") for name in calls), calls
    assert re.search(r"stablehlo\.cholesky|cusolver_potrf", module)
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)|xf32>", module)


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
def test_a_missing_gpu_is_reported_with_its_remedy(bar):
    with pytest.raises(eit.InputError, match=r'no GPU.*pip install "\.\[cuda\]"'):
        bar.model(device="gpu")


@pytest.mark.gpu
@needs_gpu
def test_gpu_agrees_with_cpu(disk, phantom):
    gpu = eit.Model(disk.setup, "jax", quality="paper", mesh=disk.mesh, device="gpu")
    for sigma in (phantom, phantom.conductivity(disk.mesh.centroids)):
        assert_allclose(gpu.simulate(sigma), disk.simulate(sigma), rtol=1e-9)
        for wrt in ("conductivity", "contact_impedance"):
            expected = disk.jacobian(sigma, wrt=wrt)
            assert_allclose(gpu.jacobian(sigma, wrt=wrt), expected, atol=1e-9 * abs(expected).max())


@pytest.mark.gpu
@needs_gpu
@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_results_lie_on_the_chosen_device(bar, device):
    found = voltage_function(bar.model(device=device))(np.ones(len(bar.mesh.cells)))
    assert {d.platform for d in found.devices()} == {device}
