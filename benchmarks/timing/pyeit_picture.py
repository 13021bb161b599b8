"""What a pyEIT user would run for a picture: a mesh, `JAC`, and one PNG.

Its arguments are a frame and its reference, as 208 values in NumPy files, and the picture's name.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from pyeit import mesh
from pyeit.eit import protocol
from pyeit.eit.jac import JAC

disk = mesh.create(16, h0=0.05)
solver = JAC(disk, protocol.create(16, dist_exc=1, step_meas=1, parser_meas="rotate_meas"))
solver.setup(p=0.5, lamb=0.01, method="kotre", perm=1.0, jac_normalized=True)
change = solver.solve(np.load(sys.argv[1]), np.load(sys.argv[2]), normalize=True)
figure, axes = plt.subplots()
figure.colorbar(
    axes.tripcolor(disk.node[:, 0], disk.node[:, 1], disk.element, facecolors=change.real)
)
axes.set_aspect("equal")
figure.savefig(sys.argv[3])
