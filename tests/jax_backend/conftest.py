"""A bar between two end electrodes, whose resistance is known, and a coarse disk."""

import jax
import numpy as np
import pytest

import eit_fenicsx as eit


@pytest.fixture
def x64():
    with jax.enable_x64(True):
        yield


class Bar:
    """2 m long, 1 m wide and 0.5 m deep, in 8 slices. 1 A flows from end to end."""

    slices, rows, section = 8, 8, 0.5
    z = np.array([0.02, 0.05])
    sigma = np.linspace(0.5, 2.0, slices)

    def __init__(self):
        x, y = np.linspace(-1, 1, self.slices + 1), np.linspace(-0.5, 0.5, self.rows + 1)
        points = np.stack(np.meshgrid(x, y, indexing="ij"), axis=-1).reshape(-1, 2)
        k = np.arange(len(points)).reshape(len(x), len(y))
        a, b, c, d = k[:-1, :-1], k[1:, :-1], k[1:, 1:], k[:-1, 1:]
        cells = np.stack([a, b, c, a, c, d], axis=-1).reshape(-1, 3)
        self.mesh = eit.Mesh(points, cells, [np.c_[end[:-1], end[1:]] for end in k[[0, -1]]])
        self.slice_of_cell = np.repeat(np.arange(self.slices), 2 * self.rows)
        self.setup = eit.Setup(
            eit.Disk(1.0, 0.5),
            eit.Electrodes(2, 1.0, list(self.z)),
            eit.Protocol([[1.0, -1.0]], [[1.0, -1.0]]),
        )

    def model(self, order=1, **options):
        return eit.Model(self.setup, "jax", mesh=self.mesh, order=order, **options)

    def resistance(self, sigma, z):
        return (np.sum(2 / self.slices / sigma) + np.sum(z)) / self.section


@pytest.fixture(scope="session")
def bar():
    return Bar()


@pytest.fixture(scope="session")
def disk():
    setup = eit.Setup(eit.Disk(1.0), eit.Electrodes(5, 0.4, 0.01), eit.Protocol.standard(5))
    return eit.Model(setup, "jax", quality="paper", mesh=eit.Mesh.generate(setup, "paper", 0.22))


@pytest.fixture(scope="session")
def phantom():
    return eit.Phantom(0.7, [eit.Circle(0.35, 0.3, 0.2, 1.4)])


@pytest.fixture(scope="session")
def differences():
    def central(f, x, h=1e-5):
        return np.stack([(f(x + e) - f(x - e)) / (2 * h) for e in h * np.eye(len(x))], axis=-1)

    return central
