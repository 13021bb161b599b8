"""PyTorch's voltages against finite differences and the Jacobian, and our files in a loader."""

import math
import os
import re
import shutil
import subprocess
import sys
from dataclasses import replace
from importlib.util import find_spec

import h5py
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import eit_fenicsx as eit
from cases import ROOT, SMALL, relative

if find_spec("torch"):
    import torch

    from eit_fenicsx.torch import Dataset, voltage_function

pytestmark = pytest.mark.torch
FORMATS = ROOT / "tests" / "formats"
TINY = eit.Setup(
    eit.Disk(1.0),
    eit.Electrodes(4, 0.6, 0.05),
    eit.Protocol.standard(4, include_driven=True, current=1.0),
)


def tiny_model(setup=TINY, backend=None, order=1):
    return eit.Model(setup, backend, mesh=eit.Mesh.generate(TINY, "paper", 0.6), order=order)


def draw(model, *shape, phase=0.0):
    rng, shape = np.random.default_rng(0), (*shape, len(model.mesh.cells))
    sigma = rng.lognormal(0, 0.5, shape)
    sigma = sigma * np.exp(1j * rng.uniform(-phase, phase, shape)) if phase else sigma
    return torch.tensor(sigma, requires_grad=True)


@pytest.mark.parametrize(("phase", "z"), [(0, 0.05), (0.8, 0.05), (0, 0.05 - 0.1j)])
def test_gradcheck(backend, phase, z):
    setup = replace(TINY, electrodes=replace(TINY.electrodes, contact_impedance=z))
    model = tiny_model(setup, backend)
    sigma = draw(model, 2, phase=phase)
    assert torch.autograd.gradcheck(voltage_function(model), sigma, atol=1e-8, rtol=1e-5)


@pytest.mark.parametrize(
    "changes",
    [
        {"domain": eit.Disk(1.0, height=math.inf)},
        {"channels": eit.Channels(drive_gains=[1.1, 0.9, 1.0, 1.3], offsets=[0.1, 0, 0, 0.2])},
    ],
    ids=["long", "channels"],
)
def test_each_frame_keeps_its_own_jacobian_through_later_solves(backend, changes):
    model = tiny_model(replace(TINY, **changes), backend, order=2)
    sigma, voltages = draw(model, 2, 3), voltage_function(model)
    data = voltages(sigma)
    voltages(2 * sigma)
    weights = torch.randn(data.shape, dtype=data.dtype, generator=torch.Generator().manual_seed(0))
    data.backward(weights)
    for k in np.ndindex(2, 3):
        one = sigma[k].detach().numpy()
        assert relative(data[k].detach().numpy(), model.simulate(one)) < 1e-9
        assert relative(sigma.grad[k].numpy(), weights[k].numpy() @ model.jacobian(one)) < 1e-8


def test_shapes_and_precisions_follow_the_argument():
    model = tiny_model()
    voltages, sigma, values = voltage_function(model), draw(model, 3), len(TINY.protocol)
    assert voltages(sigma[0]).shape == (values,)
    assert voltages(sigma[:0]).shape == (0, values)
    single = sigma.detach().float().requires_grad_()
    data = voltages(single)
    data.square().sum().backward()
    assert data.dtype == single.grad.dtype == torch.float32
    # Scaling σ by t scales the power by about 1/t, and exactly so but for the contacts.
    assert (single * single.grad).sum() < 0
    with torch.no_grad():
        assert_array_equal(voltages(single), data.detach())
    assert voltages(torch.ones(sigma.shape, dtype=torch.int64)).dtype == torch.float32


def test_misuse_is_named():
    model = tiny_model()
    voltages, sigma = voltage_function(model), draw(model, 3)
    for wrong, words in ((sigma.T, "last axis"), (-sigma, "positive"), ([1.0], "must be a tensor")):
        with pytest.raises(eit.InputError, match=words):
            voltages(wrong)
    with pytest.raises(eit.InputError, match="first derivatives only"):
        torch.autograd.grad(voltages(sigma).sum(), sigma, create_graph=True)
    with pytest.raises(eit.InputError, match="needs a Model"):
        voltage_function(SMALL)


@pytest.mark.parametrize("path", sorted(FORMATS.glob("dataset-*.h5")), ids=lambda path: path.stem)
def test_every_version_gives_the_rows_of_its_file(path):
    cases = Dataset(path, dtype=torch.float64)
    with h5py.File(path) as file:
        by_case = {n for n in file if file[n].attrs["description"].startswith("(cases,")}
        assert len(cases) == len(list(cases)) == file.attrs["cases"]
        assert set(cases[0]) == by_case
        for name in by_case:
            assert_array_equal(cases[-1][name], file[name][-1])


@pytest.mark.filterwarnings("ignore:.*fork")
@pytest.mark.parametrize("start", ["fork", "spawn"])
def test_workers_read_a_file_that_the_parent_has_open(start):
    cases = Dataset(FORMATS / "dataset-1.h5", ["voltages"])
    assert cases[0]["voltages"].dtype == torch.float32
    order = [1, 0, 0, 1, 1, 0]
    loader = torch.utils.data.DataLoader(
        cases, 2, sampler=order, num_workers=2, multiprocessing_context=start
    )
    with h5py.File(FORMATS / "dataset-1.h5") as file:
        expected = file["voltages"][...][order]
    assert_allclose(torch.cat([batch["voltages"] for batch in loader]), expected, rtol=1e-6)


def test_other_files_are_refused(tmp_path):
    later = shutil.copy(FORMATS / "dataset-1.h5", tmp_path / "later.h5")
    with h5py.File(later, "r+") as file:
        file.attrs["version"] = 99
    (tmp_path / "cut.h5").write_bytes(later.read_bytes()[:2000])
    h5py.File(tmp_path / "other.h5", "w").close()
    causes = {"later": "version 99", "cut": "truncated", "other": "not a dataset", "no": "no file"}
    for name, words in causes.items():
        with pytest.raises(eit.InputError, match=words):
            Dataset(tmp_path / f"{name}.h5")
    with pytest.raises(eit.InputError, match="no array 'drives'"):
        Dataset(FORMATS / "dataset-1.h5", ["drives"])


@pytest.mark.slow
def test_the_solver_improves_on_the_examples_network(tmp_path):
    command = [sys.executable, ROOT / "examples" / "torch_learned_image.py", "3"]
    options = {"cwd": tmp_path, "env": os.environ | {"MPLBACKEND": "agg"}, "encoding": "utf-8"}
    printed = subprocess.check_output(command, **options)
    network, refined = np.array(re.findall(r"σ (\S+), residual (\S+)", printed), dtype=float)
    assert refined[0] < network[0] < 1 and refined[1] < 1.5 < network[1]
    assert (tmp_path / "torch_learned_image.png").stat().st_size > 20_000
