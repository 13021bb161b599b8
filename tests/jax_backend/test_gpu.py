"""What can be shown of the GPU without one, and what is run where there is one."""

import os
import re
import subprocess
import sys

import jax
import numpy as np
import pytest
from numpy.testing import assert_allclose

import eit_fenicsx as eit
from cases import assert_refused, run_eit
from jax_backend import programs, voltage_function
from jax_backend.device import find_device


def has_gpu():
    try:
        return bool(jax.devices("gpu"))
    except RuntimeError:
        return False


needs_gpu = pytest.mark.skipif(not has_gpu(), reason="JAX finds no GPU")


@pytest.mark.usefixtures("x64")
@pytest.mark.parametrize("differentiated", [False, True], ids=["voltages", "jacfwd"])
@pytest.mark.parametrize("kind", [float, complex])
def test_lowers_for_cuda_without_host_callbacks(disk, phantom, differentiated, kind):
    function, p = voltage_function(disk, phantom), phantom.parameters.astype(kind)
    if differentiated:
        function = jax.jacfwd(function, holomorphic=kind is complex)
    module = jax.export.export(jax.jit(function), platforms=["cuda"])(p).mlir_module()
    calls = set(re.findall(r"custom_call @(\w+)", module))
    assert all(name.startswith("cu") for name in calls), calls
    assert re.search(r"stablehlo\.cholesky|cusolver_potrf", module)
    assert not re.search(r"stablehlo\.(send|recv|infeed|outfeed)|[x<]f32>", module)


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
def test_a_missing_gpu_is_reported_with_its_remedy(bar):
    with pytest.raises(eit.InputError, match=r'no GPU.*pip install "\.\[cuda\]"'):
        bar.model(device="gpu")


@pytest.mark.skipif(has_gpu(), reason="there is a GPU")
@pytest.mark.parametrize("device", ["cpu", "gpu"])
def test_jax_limited_to_a_missing_platform(tmp_path, device):
    arguments = ("simulate", "--background", 1, "--backend", "jax", "--device", device)
    environment = os.environ | {"JAX_PLATFORMS": "cuda"}
    result = run_eit(*arguments, "-o", "v.csv", cwd=tmp_path, env=environment)
    assert_refused(result, f"no {device.upper()}", "JAX_PLATFORMS")


@pytest.mark.slow
def test_the_cause_of_a_plugin_that_fails_is_passed_on():
    program = (
        "import jax.extend.backend, jax_backend.device\n"
        "def start(): raise RuntimeError('CUDA driver version is insufficient')\n"
        "jax.extend.backend.register_backend_factory('plugin', start, fail_quietly=False)\n"
        "jax_backend.device.find_device('cpu')"
    )
    environment = {k: v for k, v in os.environ.items() if k != "JAX_PLATFORMS"}
    command = [sys.executable, "-c", program]
    ended = subprocess.run(command, env=environment, capture_output=True, text=True)
    message = ended.stderr.splitlines()[-1]
    assert "InputError" in message and "driver version is insufficient" in message
    assert "JAX_PLATFORMS=cpu" in message and "no CPU" not in message


@pytest.mark.parametrize("name", ["MPI_LOCALRANKID", "OMPI_COMM_WORLD_LOCAL_RANK", "SLURM_LOCALID"])
def test_the_ranks_of_a_node_take_its_gpus_in_turn(monkeypatch, name):
    monkeypatch.setattr(jax, "local_devices", lambda backend: ["first", "second"])
    monkeypatch.setenv("PMI_RANK", "7")
    taken = []
    for rank in "012":
        monkeypatch.setenv(name, rank)
        taken.append(find_device("gpu"))
    assert taken == ["first", "second", "first"]


def test_a_runtime_error_gets_a_message(bar, monkeypatch):
    monkeypatch.setattr(programs, "cell_matrices", lambda *_: jax.numpy.ones(1 << 50))
    with pytest.raises(eit.SolverError, match=r"JAX failed: .*(?i:memory).*coarser mesh"):
        bar.model().simulate(bar.sigma[bar.slice_of_cell])


@pytest.mark.gpu
@needs_gpu
def test_gpu_agrees_with_cpu(disk, phantom):
    gpu = eit.Model(disk.setup, "jax", quality="paper", mesh=disk.mesh, device="gpu")
    admittive = eit.Phantom(0.7 + 0.3j, phantom.shapes)
    for sigma in (phantom, admittive, phantom.conductivity(disk.mesh.centroids)):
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
