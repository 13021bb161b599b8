"""The forward model: a setup, discretised and handed to a backend."""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats
from eit_fenicsx.backend.embedding import ArctanStep, Fitted, Step
from eit_fenicsx.backend.interface import Backend, Conductivity, Options, Problem
from eit_fenicsx.backend.registry import default_backend, load_backend
from eit_fenicsx.errors import InputError, SolverError
from eit_fenicsx.mesh.generate import run_gmsh
from eit_fenicsx.mesh.mesh import Mesh
from eit_fenicsx.mesh.outline import setup_on
from eit_fenicsx.mesh.sizing import plan_mesh
from eit_fenicsx.parallel import world
from eit_fenicsx.problem.checks import choice, not_negative, positive_array, whole
from eit_fenicsx.problem.imported import Imported
from eit_fenicsx.problem.phantom import Phantom
from eit_fenicsx.problem.protocol import Protocol
from eit_fenicsx.problem.quality import quality_named
from eit_fenicsx.problem.setup import Setup
from eit_fenicsx.storage.memory import check_memory

# On more cells than this, a search for shapes runs on the default mesh first.
_DRAFT_CELLS = 100_000
# Bounds on z·σ/width. Past them one term of the matrix drowns the other in rounding error.
_CONTACT_RANGE = (1e-10, 1e5)


class Model:
    """Voltages and Jacobians of the complete electrode model.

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
        self._quality = quality_named(quality, (mesh or setup.domain).dim)
        order = whole("The element order", self._quality.order if order is None else order, 1, 3)
        self._name, self._backend_class = load_backend(backend or default_backend())
        device = choice("device", device, ("cpu", "gpu"))
        self._options = Options(device, preconditioner.lower(), dict(petsc_options or {}), comm)
        self._backend_class.check(self._options)

        self._setup = setup = setup if mesh is None else setup_on(mesh, setup)
        self._region = setup.domain
        is_ours = mesh is None and not isinstance(setup.domain, Imported)
        self._refits = self._quality.fitted and is_ours
        mesh = mesh or Mesh.generate(setup, quality)
        is_paper = self._quality.name == "paper"
        step = ArctanStep(0.1 * self._region.scale) if is_paper else Step.on(mesh, order)
        self._problem = Problem(mesh, order, setup.domain._thickness, setup.protocol, step)
        _check_fits(mesh, order)
        self._built: Backend | None = None
        self._cheaper: Model | None = None
        self._other_protocol: Self | None = None
        self._last_fitted: tuple[Phantom, Model] | None = None

    @property
    def setup(self) -> Setup:
        return self._setup

    @property
    def mesh(self) -> Mesh:
        """The mesh that arrays on cells refer to."""
        return self._problem.mesh

    @property
    def order(self) -> int:
        return self._problem.order

    @property
    def backend(self) -> str:
        return self._name

    @property
    def quality(self) -> str:
        return self._quality.name

    def simulate(
        self,
        conductivity: Phantom | ArrayLike,
        *,
        contact_impedance: ArrayLike | None = None,
        noise: float = 0.0,
        seed: int | np.random.Generator | None = None,
    ) -> Floats:
        """The data vector (N,) in V, for a phantom or for one σ per cell in S/m.

        `contact_impedance` (Ω·m², one value or one per electrode) replaces the setup's. `noise` is
        the standard deviation of added Gaussian noise, relative to the data's root mean square.
        """
        noise = not_negative("The noise", noise)
        if not isinstance(seed, np.random.Generator | None):
            seed = whole("The seed", seed, 0, 2**53)
        backend, sigma, z = self._prepare(conductivity, contact_impedance)
        voltages = _finite(backend.voltages(sigma, z))
        if not noise:
            return voltages
        draws = np.random.default_rng(seed).standard_normal(len(voltages))
        if comm := self._options.comm or (self._name == "fenicsx" and world()):
            comm.Bcast(draws)  # without a seed, each rank has drawn its own
        return with_noise(voltages, noise, draws)

    def jacobian(
        self,
        conductivity: Phantom | ArrayLike,
        *,
        contact_impedance: ArrayLike | None = None,
        wrt: str = "conductivity",
    ) -> Floats:
        """∂data/∂parameter: (N, parameters) for a phantom, and (N, cells) for one σ per cell.

        With `wrt="contact_impedance"` it is (N, L) instead.
        """
        wrt = choice("wrt", wrt, ("conductivity", "contact_impedance"))
        backend, sigma, z = self._prepare(conductivity, contact_impedance)
        if wrt == "conductivity" and not isinstance(sigma, Phantom):
            shape = len(self.setup.protocol), len(sigma)
            what = "A Jacobian of {:,} values by {:,} cells".format(*shape)
            check_memory(8 * math.prod(shape), what, "Use a coarser mesh.")
        _finite(backend.voltages(sigma, z))
        return (backend.jacobian if wrt == "conductivity" else backend.contact_jacobian)(sigma, z)

    def potentials(
        self, conductivity: Phantom | ArrayLike, *, contact_impedance: ArrayLike | None = None
    ) -> Floats:
        """(drives, points) in V at `mesh.points`, where the electrode voltages sum to zero."""
        sigma, z = self._checked(conductivity, contact_impedance)
        u, U = self._backend.potentials(sigma, z)
        at_points = np.full((len(self.mesh.points), u.shape[-1]), np.nan)
        at_points[self.mesh.cells] = _finite(u) - U.mean(axis=0)
        return self.setup.protocol._coefficients[0] @ at_points.T

    def _prepare(
        self, conductivity: Phantom | ArrayLike, contact_impedance: ArrayLike | None
    ) -> tuple[Backend, Conductivity, Floats]:
        """Checked arguments, and the backend on the mesh that they need."""
        sigma, z = self._checked(conductivity, contact_impedance)
        if self._refits and isinstance(sigma, Phantom) and sigma.shapes:
            return self._fitted_to(sigma)._backend, sigma, z
        return self._backend, sigma, z

    def _checked(
        self, conductivity: Phantom | ArrayLike, contact_impedance: ArrayLike | None
    ) -> tuple[Conductivity, Floats]:
        electrodes = self.setup.electrodes
        sigma: Conductivity
        if isinstance(conductivity, Phantom):
            conductivity._check_inside(self._region)
            sigma, typical = conductivity, conductivity.background
        else:
            sigma = positive_array("The conductivity", conductivity, len(self.mesh.cells), "cell")
            typical = float(np.median(sigma[:: 1 + len(sigma) // 100]))
        given = electrodes.impedances if contact_impedance is None else contact_impedance
        z = positive_array("The contact impedance", given, electrodes.count, "electrode")
        low, high = (bound * electrodes._typical_width / typical for bound in _CONTACT_RANGE)
        if z.min() < low or z.max() > high:
            raise InputError(
                f"Beside a conductivity of {typical:g} S/m, contact impedances must lie between "
                f"{low:.2g} and {high:.2g} Ω·m², or rounding error swamps the result. At the lower "
                "limit a contact is already ideal."
            )
        return sigma, z

    @property
    def _backend(self) -> Backend:
        if self._built is None:
            self._built = self._backend_class(self._problem, self._options)
        return self._built

    def _derived(self, **changes: Any) -> Self:
        """A model with the same settings and some fields of its problem changed."""
        model = copy.copy(self)
        model._problem = replace(self._problem, **changes)
        model._built = model._last_fitted = model._cheaper = model._other_protocol = None
        return model

    def _with_protocol(self, protocol: Protocol | None) -> Self:
        if protocol is None or protocol == self.setup.protocol:
            return self
        if self._other_protocol is None or self._other_protocol.setup.protocol != protocol:
            setup = replace(self.setup, protocol=protocol)
            self._other_protocol = self._derived(protocol=protocol)
            self._other_protocol._setup = setup
        return self._other_protocol

    @property
    def _resolution(self) -> float:
        """The radius of the smallest shape that the model can represent, in m."""
        is_sharp = self._refits or isinstance(self._problem.embedding, Fitted)
        return 2e-3 * self._region.scale if is_sharp else self.mesh._spacing / 4

    @property
    def _draft(self) -> "Model":
        """A model of the same problem that is cheap enough to search with; often this one."""
        is_large = len(self.mesh.cells) > _DRAFT_CELLS and not isinstance(self._region, Imported)
        if not (self._refits or is_large):
            return self
        if self._cheaper is None:
            cheaper = Model(self.setup, self.backend, **vars(self._options))
            is_worth = self._refits or len(cheaper.mesh.cells) < len(self.mesh.cells) / 2
            self._cheaper = cheaper if is_worth else self
        return self._cheaper

    def _fitted_to(self, phantom: Phantom) -> "Model":
        """A model on a mesh along the phantom's outlines. It also serves phantoms close by."""
        outlines = Phantom(1.0, [shape._with({"sigma": 1.0}) for shape in phantom.shapes])
        if self._last_fitted is None or self._last_fitted[0] != outlines:
            plan = plan_mesh(self.setup, self._quality, phantom=outlines)
            mesh = Mesh(*plan.placed(run_gmsh(plan)))
            model = self._derived(mesh=mesh, embedding=Fitted.on(mesh, outlines, self._region))
            model._refits = False
            self._last_fitted = outlines, model
        return self._last_fitted[1]


def with_noise(voltages: Floats, level: float, draws: Floats) -> Floats:
    """Add standard normal `draws`, scaled to `level` times the voltages' root mean square."""
    return voltages + level * np.sqrt(np.mean(voltages**2)) * draws


def _check_fits(mesh: Mesh, order: int) -> None:
    """The least that either backend needs: the cells' matrices, and a solution for each current."""
    cells, basis = len(mesh.cells), math.comb(mesh.dim + order, order)
    unknowns = cells * order**mesh.dim / math.factorial(mesh.dim)
    needed = cells * (500 + 50 * basis**2) + 24 * unknowns * len(mesh.electrodes)
    what = f"A model of order {order} on {cells:,} cells"
    check_memory(needed, what, "Use a coarser mesh or a lower order.")


def _finite(voltages: Floats) -> Floats:
    if not np.isfinite(voltages).all():
        raise SolverError(
            "The solve broke down in rounding error. Narrow the range of the conductivities and "
            "contact impedances."
        )
    return voltages
