"""Fit a circle under a robust misfit of our own, with pyadjoint. One reading is far off."""

import numpy as np
from pyadjoint import Control, ReducedFunctional, continue_annotation, minimize, taylor_test

import eit_fenicsx as eit
from eit_fenicsx.adjoint import Array, simulate

model = eit.Model(eit.Setup.load("paper"), "fenicsx", quality="paper")
data = model.simulate(eit.Phantom(0.7, [eit.Circle(r=0.3, x=0.4, y=0.2, sigma=1.4)]))
data[17] *= 3

continue_annotation()
template = eit.Phantom(0.7, [eit.Circle(r=0.2, x=0.0, y=0.0, sigma=1.4)])
outline = Array([0.2, 0.0, 0.0])
parameters = np.eye(5, 3) @ outline + [0, 0, 0, 1.4, 0.7]  # both conductivities are known
residual = (simulate(model, parameters, template) - data) / 1e-5
J = ReducedFunctional(np.sqrt(1 + residual**2).mean(), Control(outline))

order = taylor_test(J, outline, Array([0.1, 0.1, 0.1]))
bounds = [[Array([0.05, -0.45, -0.45])], [Array([0.35, 0.45, 0.45])]]
r, x, y = minimize(J, bounds=bounds).values
print(f"Taylor order {order:.1f}; r = {r:.2f}, x = {x:.2f}, y = {y:.2f}")
