"""Closed forms and surfaces that tests of several bodies share."""

import itertools

import meshio
import numpy as np
from scipy.spatial import ConvexHull
from scipy.special import erfc

import eit_fenicsx as eit


def rows_setup(domain, electrodes, rows):
    return eit.Setup(domain, electrodes, eit.Protocol.four_electrode(electrodes.count, rows, 1e-3))


def point_readings(protocol, green):
    """The values of point electrodes, from the Green's function (L, L) between them."""
    green = np.where(np.eye(len(green)), 0, green)
    drive, measure = protocol.pairs.T
    return np.einsum("nj,jk,nk->n", protocol.drives[drive], green, protocol.measures[measure])


def in_box(size, sigma):
    """The Green's function of an insulated box, by Ewald's sum over the source's mirror images.

    `sigma` may be one value for each axis, which stretches the box.
    """
    stretch = np.broadcast_to(sigma, 3) ** -0.5
    period = 2 * np.multiply(size, stretch)
    split, steps = 5 / period.max(), np.array(list(itertools.product(range(-7, 8), repeat=3)))
    k = 2 * np.pi * steps[steps.any(axis=1)] / period
    waves = np.exp(-np.sum(k**2, 1) / (2 * split) ** 2) / np.sum(k**2, 1) / period.prod()

    def green(a, b):
        total = 0
        for signs in itertools.product((1, -1), repeat=3):
            d = (a - b * signs) * stretch
            r = np.linalg.norm(d[..., None, :] + steps * period, axis=-1) + 1e-12
            total += np.sum(erfc(split * r) / (4 * np.pi * r), axis=-1) + np.cos(d @ k.T) @ waves
        return total * stretch.prod()

    return green


def write_hull(path, points):
    """The closed surface round some points, with its triangles facing either way."""
    meshio.write(path, meshio.Mesh(points, [("triangle", ConvexHull(points).simplices)]))
    return path
