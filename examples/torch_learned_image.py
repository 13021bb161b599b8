"""Train a small network on smooth random bodies, then refine its images through the solver.

python examples/torch_learned_image.py [SECONDS OF TRAINING]
"""

import subprocess
import sys
import time

import matplotlib.pyplot as plt
import torch
from torch import Tensor, nn
from torch.utils.data import DataLoader

import eit_fenicsx as eit
from eit_fenicsx.torch import Dataset, voltage_function

SECONDS = float(sys.argv[1]) if sys.argv[1:] else 60.0
CASES, TESTS, MODES, NOISE = 2000, 4, 200, 3e-3
torch.manual_seed(0)

options = f"--population fields --cases {CASES} --noise {NOISE} --quality paper -o fields.h5"
subprocess.run([sys.executable, "-m", "eit_fenicsx", "dataset", *options.split()], check=True)
# A set this small fits the memory, so one batch holds it all. The first cases are kept for tests.
cases = next(iter(DataLoader(Dataset("fields.h5"), batch_size=CASES)))
data, truth = cases["voltages"], cases["conductivity"].log()

# The network predicts the principal components of log σ, each scaled to a variance of 1.
scores, sizes, modes = torch.svd_lowrank(truth[TESTS:], MODES)
scores, modes = scores * len(scores) ** 0.5, (modes * sizes).T / len(scores) ** 0.5
inputs = (data - data[TESTS:].mean(dim=0)) / data[TESTS:].std(dim=0)
network = nn.Sequential(nn.Linear(data.shape[1], 128), nn.GELU(), nn.Linear(128, MODES))
optimiser = torch.optim.AdamW(network.parameters(), 2e-3, weight_decay=0.1)
began = time.monotonic()
while (left := 1 - (time.monotonic() - began) / SECONDS) > 0:
    rows = torch.randint(len(scores), (128,))
    errors = (network(inputs[TESTS:][rows]) - scores[rows]) * sizes / sizes[0]
    optimiser.param_groups[0]["lr"] = 2e-3 * left
    optimiser.zero_grad()
    errors.square().sum(dim=1).mean().backward()
    optimiser.step()

# From the network's guess, descend the misfit of the data and the prior of the components.
model = eit.Model(eit.Setup.load("paper"), quality="paper")
voltages, measured, modes = voltage_function(model), data[:TESTS].double(), modes.double()
noise = NOISE * measured.square().mean(dim=1, keepdim=True).sqrt()
guess = network(inputs[:TESTS]).detach().double()
refined = guess.clone().requires_grad_()
descent = torch.optim.LBFGS([refined], max_iter=200, line_search_fn="strong_wolfe")


def misfit(components: Tensor) -> Tensor:
    """Compute each test's residuals in units of the noise, (tests, values)."""
    return (voltages((components @ modes).exp()) - measured) / noise


def differentiate_loss() -> Tensor:
    descent.zero_grad()
    loss = misfit(refined).square().sum() + refined.square().sum()
    loss.backward()
    return loss


descent.step(differentiate_loss)

images = {"truth": truth[:TESTS]}
for name, components in {"network": guess, "refined": refined.detach()}.items():
    images[name] = components @ modes
    error = (images[name] - truth[:TESTS]).norm() / truth[:TESTS].norm()
    residual = misfit(components).square().mean().sqrt()
    print(f"{name}: error of log σ {error:.2f}, residual {residual:.1f} times the noise")

figure, axes = plt.subplots(3, TESTS, figsize=(9, 6.5), layout="constrained")
for row, (name, logs) in zip(axes, images.items(), strict=True):
    for axis, image in zip(row, logs.numpy(), strict=True):
        shown = axis.tripcolor(*model.mesh.points.T, model.mesh.cells, image, cmap="RdBu_r")
        shown.set_clim(-1.5, 1.5)
        axis.set(aspect="equal", title=name)
        axis.set_axis_off()
figure.colorbar(shown, ax=axes, label="log σ, with σ in S/m", shrink=0.6)
figure.savefig("torch_learned_image.png")
