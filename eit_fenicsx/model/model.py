"""The forward model: a setup, discretised and handed to a backend."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.backend.interface import Conductivity, Options
from eit_fenicsx.backend.registry import default_backend, load_backend
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.mesh.interpolation import interpolate
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.model.batches import check_each, is_batch, solve_each
from eit_fenicsx.model.discretisation import GEOMETRY, Discretisation
from eit_fenicsx.parallel import world
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.acquisition.protocol import coefficients
from eit_fenicsx.problem.bodies.domain import is_long
from eit_fenicsx.problem.checks import choice, not_negative, whole
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.problem.quality import quality_named
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.storage.memory import check_memory


class Model:
    """Voltages and Jacobians of the complete electrode model.

    `setup` describes the body, its electrodes and the protocol.
    `backend` is "fenicsx" or "jax"; by default FEniCSx where it is installed. `quality` is "paper",
    "default" or "fine". A given `mesh` replaces the setup's geometry and is never refitted, and
    `order` (1 to 3) replaces the quality's element order. `device` is "cpu" or, for JAX, "gpu".

    FEniCSx only: `preconditioner` is "cholesky", "gamg" or "auto" (by size), and `petsc_options`
    override ours, as in {"ksp_rtol": 1e-12}. Under `mpirun` the ranks of `comm`, by default all,
    share the mesh: each must make the same calls, and each gets the whole answer.
    """

    def __init__(
        self,
        setup: Setup,
        backend: str | None = None,
        *,
        quality: str = "default",
        mesh: Mesh | None = None,
        order: int | None = None,
        device: str = "cpu",
        preconditioner: str = "auto",
        petsc_options: Mapping[str, Any] | None = None,
        comm: Any = None,
    ) -> None:
        if not isinstance(setup, Setup):
            raise InputError(f"A model needs a Setup, not {setup!r:.40}. Use Setup.load(...).")
        if not isinstance(mesh, Mesh | None):
            raise InputError(f"mesh must be a Mesh, not {mesh!r:.40}. Use Mesh.load(...).")
        how = quality_named(quality, (mesh or setup.domain).dim, is_long=is_long(setup.domain))
        order = whole("The element order", how.order if order is None else order, 1, 3)
        name, solver = load_backend(backend or default_backend())
        device = choice("device", device, ("cpu", "gpu"))
        options = Options(device, preconditioner.lower(), dict(petsc_options or {}), comm)
        solver.check(options)
        self._discretisation = Discretisation.of(setup, mesh, how, order, name, options)

    @property
    def setup(self) -> Setup:
        """The body, the electrodes and the protocol."""
        return self._discretisation.setup

    @property
    def mesh(self) -> Mesh:
        """The mesh that arrays on cells refer to."""
        return self._discretisation.problem.mesh

    @property
    def order(self) -> int:
        """The polynomial order of the elements, 1 to 3."""
        return self._discretisation.problem.order

    @property
    def backend(self) -> str:
        """The name of the backend that solves: "fenicsx" or "jax"."""
        return self._discretisation.backend

    @property
    def quality(self) -> str:
        """The name of the quality: "paper", "default" or "fine"."""
        return self._discretisation.quality.name

    def simulate(
        self,
        conductivity: Phantom | Field | ArrayLike | Sequence[Phantom | Field | ArrayLike],
        *,
        contact_impedance: ArrayLike | None = None,
        noise: float = 0.0,
        seed: int | np.random.Generator | None = None,
    ) -> Numbers:
        """Simulate the data in V: (N,) for one `conductivity`, or (n, N) for a batch of n.

        One conductivity is a phantom, a `Field`, or one σ per cell in S/m. A cell's σ may be a
        symmetric tensor, as in an array (cells, dim, dim). A batch is a list of any of these, or an
        array (n, cells) or (n, cells, dim, dim). It is faster than a loop.

        `contact_impedance` (Ω·m², one value or one per electrode) replaces the setup's. A batch
        also takes (n, electrodes). `noise` is the standard deviation of added Gaussian noise,
        relative to the root mean square of each frame. `seed` is a whole number or a NumPy
        generator. A batch gets the noise that a loop with one generator would.

        If any σ or contact impedance is complex, so are the data. The noise then has that size in
        modulus, shared equally by the two parts.
        """
        noise = not_negative("The noise", noise)
        if not isinstance(seed, np.random.Generator | None):
            seed = whole("The seed", seed, 0, 2**53)
        base, given = self._discretisation, cast(Any, conductivity)
        rng = np.random.default_rng(seed) if noise else None
        if not is_batch(given, self.mesh):
            backend, sigma, z = base.prepare_solve(given, contact_impedance)
            return self._measure(backend.voltages(sigma, z), noise, rng)
        shape = len(given), len(self.setup.protocol)
        what = "A batch of {:,} frames of {:,} values".format(*shape)
        check_memory(16 * math.prod(shape), what, "Simulate fewer at a time.")
        solved = solve_each(base, check_each(base, given, contact_impedance))
        return np.array([self._measure(ideal, noise, rng) for ideal in solved]).reshape(shape)

    def _measure(self, ideal: Numbers, noise: float, rng: np.random.Generator | None) -> Numbers:
        """Pass one frame through the channels, and add noise if there is a generator for it."""
        voltages = through_channels(self, ideal)
        if rng is None:
            return voltages
        draws = standard_noise(voltages, rng)
        if comm := self._discretisation.options.comm or (self.backend == "fenicsx" and world()):
            comm.Bcast(draws)  # without a seed, each rank has drawn its own
        return with_noise(voltages, noise, draws)

    def jacobian(
        self,
        conductivity: Phantom | Field | ArrayLike,
        *,
        contact_impedance: ArrayLike | None = None,
        wrt: str = "conductivity",
    ) -> Numbers:
        """Differentiate the data: (N, parameters) for a phantom or a `Field`, or (N, cells).

        `conductivity` and `contact_impedance` are as in `simulate`, for one frame. `wrt` names what
        the derivatives are taken by; by cells they are in V per S/m.

        For tensors it is (N, cells, dim, dim) and symmetric: a symmetric change dσ changes the data
        by the sum of J·dσ over the last three axes.

        With `wrt="contact_impedance"` it is (N, L) instead. For a complex parameter the column is
        the complex derivative.

        The geometry's are in V/m. "electrode_positions" is (N, L) in 2D, for each electrode sliding
        counterclockwise along the wall; in 3D, L more columns follow for sliding up. In 2D there
        are also "electrode_widths", (N, L), and "outline", (N, 8): a disk's radius growing by
        cos 2θ, sin 2θ, ..., sin 5θ, and another wall in proportion to its distance from the centre.
        """
        wrt = choice("wrt", wrt, ("conductivity", "contact_impedance", *GEOMETRY))
        J = self._ideal_jacobian(conductivity, contact_impedance, wrt)
        if self.setup.channels:
            J *= np.expand_dims(self._discretisation.distortion[0], tuple(range(1, J.ndim)))
        return J

    def _ideal_jacobian(
        self,
        conductivity: Phantom | Field | ArrayLike,
        contact_impedance: ArrayLike | None,
        wrt: str,
    ) -> Numbers:
        if wrt in GEOMETRY:
            sigma, z = self._discretisation.check_arguments(conductivity, contact_impedance)
            chosen = self._discretisation.choose_for(sigma)
            _check_finite(chosen.solver.voltages(sigma, z))
            changes = chosen.solver.transfer_derivatives(sigma, z, chosen.velocities(wrt))
            return read_values(self.setup.protocol, changes).T
        backend, sigma, z = self._discretisation.prepare_solve(conductivity, contact_impedance)
        if wrt == "conductivity" and isinstance(sigma, np.ndarray):
            check_cell_jacobian(self, np.iscomplexobj(sigma) or np.iscomplexobj(z), sigma[0].size)
        _check_finite(backend.voltages(sigma, z))
        return (backend.jacobian if wrt == "conductivity" else backend.contact_jacobian)(sigma, z)

    def potentials(
        self,
        conductivity: Phantom | Field | ArrayLike,
        *,
        contact_impedance: ArrayLike | None = None,
    ) -> Numbers:
        """Compute u in V at `mesh.points`, (drives, points). The electrode voltages sum to zero.

        `conductivity` and `contact_impedance` are as in `simulate`, for one frame.
        """
        sigma, z = self._discretisation.check_arguments(conductivity, contact_impedance)
        chosen, mesh = self._discretisation.choose_for(sigma), self.mesh
        u, U = chosen.solver.potentials(sigma, z)
        u = _check_finite(u) - U.mean(axis=0)
        at_points = np.full((len(mesh.points), len(z) - 1), np.nan, u.dtype)
        if chosen is self._discretisation:
            at_points[mesh.cells] = u[:, : mesh.dim + 1]
        else:
            at_points = interpolate(chosen.problem.mesh, u, mesh.points)
        return coefficients(self.setup.protocol)[0] @ at_points.T


def discretisation(model: Model) -> Discretisation:
    """Return the state behind a model, for the other packages. It is not public."""
    return model._discretisation


def model_of(made: Discretisation) -> Model:
    model = Model.__new__(Model)
    model._discretisation = made
    return model


def check_cell_jacobian(model: Model, is_complex: bool, entries: int = 1) -> None:
    """Refuse a Jacobian by so many `entries` in each cell, if the memory cannot hold it."""
    shape = len(model.setup.protocol), len(model.mesh.cells)
    what = "A Jacobian of {:,} values by {:,} cells".format(*shape)
    check_memory(
        8 * (1 + is_complex) * entries * math.prod(shape),
        what,
        "Use a coarser mesh or fewer drives.",
    )


def transfer(model: Model, conductivity: Conductivity, z: Numbers) -> Numbers:
    """Compute the transfer resistances (L − 1, L − 1) in Ω, in the basis e_k − e_L."""
    return model._discretisation.choose_for(conductivity).solver.transfer(conductivity, z)


def through_channels(model: Model, ideal: Numbers) -> Numbers:
    """Give a backend's values (N,) the gains and offsets of the channels, or refuse a breakdown."""
    gains, offset = model._discretisation.distortion
    return offset + gains * _check_finite(ideal)


def standard_noise(voltages: Numbers, rng: np.random.Generator) -> Numbers:
    """Draw normal values of unit variance, which are complex if the voltages are."""
    draws = rng.standard_normal(len(voltages))
    if not np.iscomplexobj(voltages):
        return draws
    return (draws + 1j * rng.standard_normal(len(voltages))) / math.sqrt(2)


def with_noise(voltages: Numbers, level: float, draws: Numbers) -> Numbers:
    """Add standard normal `draws`, scaled to `level` times the voltages' root mean square."""
    return voltages + level * np.sqrt(np.mean(abs(voltages) ** 2)) * draws


def _check_finite(voltages: Numbers) -> Numbers:
    if not np.isfinite(voltages).all():
        raise SolverError(
            "The solve broke down in rounding error. Narrow the range of the conductivities and "
            "contact impedances."
        )
    return voltages
