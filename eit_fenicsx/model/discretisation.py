"""A setup on a mesh, with the backend that solves it."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.embedding import ArctanStep, Fitted, Regions, Step, mix_background
from eit_fenicsx.backend.interface import Backend, Conductivity, Options, Problem, field_at_points
from eit_fenicsx.backend.long_body.electrodes import LongBody
from eit_fenicsx.backend.registry import load_backend
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.generation.generate import run_gmsh
from eit_fenicsx.mesh.generation.sizing import plan_mesh, region_obstacle
from eit_fenicsx.mesh.mesh import Mesh, cell_spacing
from eit_fenicsx.mesh.motion import Motion, Velocity, between
from eit_fenicsx.mesh.shares import mean_anisotropy, mixture
from eit_fenicsx.problem.acquisition.channels import distortion
from eit_fenicsx.problem.bodies.domain import (
    Domain,
    has_fixed_mesh,
    has_outline,
    is_long,
    patches,
    thickness,
)
from eit_fenicsx.problem.bodies.planar import wall_of
from eit_fenicsx.problem.checks import number_array, passive_array
from eit_fenicsx.problem.electrodes import (
    Electrodes,
    contact_impedances,
    electrode_heights,
    inner_electrodes,
    typical_width,
)
from eit_fenicsx.problem.interior.field import Field
from eit_fenicsx.problem.interior.phantom import Phantom, check_inside, shape_numbers
from eit_fenicsx.problem.interior.region import boundary_of, depth_within
from eit_fenicsx.problem.interior.shapes import with_values
from eit_fenicsx.problem.interior.tensors import check_tensors
from eit_fenicsx.problem.quality import Quality
from eit_fenicsx.setup.on_mesh import setup_on
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.storage.memory import check_memory

# Bounds on z·σ/width. Past them one term of the matrix drowns the other in rounding error.
_CONTACT_RANGE = (1e-10, 1e5)
GEOMETRY = ("electrode_positions", "electrode_widths", "outline")


@dataclass(frozen=True, eq=False)
class Discretisation:
    """The state behind a `Model`: its setup, the discrete problem and its backend."""

    setup: Setup
    quality: Quality
    problem: Problem
    backend: str
    options: Options
    is_generated: bool  # the mesh is the quality's own, so others may be made in its place
    # The background in S/m to which the regions keep their ratios; None if they keep their values.
    level: float | None = None

    @classmethod
    def of(
        cls,
        setup: Setup,
        mesh: Mesh | None,
        quality: Quality,
        order: int,
        backend: str,
        options: Options,
    ) -> Self:
        setup = setup if mesh is None else setup_on(mesh, setup)
        for region in setup.regions:
            boundary_of(region)  # which a group lacks without its mesh
        is_generated = mesh is None and not has_fixed_mesh(setup.domain)
        mesh = mesh or Mesh.generate(setup, quality.name)
        _check_fits(mesh, order)
        is_paper = quality.name == "paper"
        step = ArctanStep(0.1 * setup.domain.scale) if is_paper else Step.on(mesh, order)
        problem = Problem(mesh, order, thickness(setup.domain), setup.protocol, step)
        problem = _describe_body(problem, setup, quality, None)
        return cls(setup, quality, problem, backend, options, is_generated)

    @cached_property
    def solver(self) -> Backend:
        backend = load_backend(self.backend)[1]
        backend = backend.for_long_bodies() if self.problem.long_body else backend
        return backend(self.problem, self.options)

    @property
    def remeshes(self) -> bool:
        """Whether each phantom is solved on a mesh along its outlines."""
        return self.quality.fitted and self.is_generated

    @cached_property
    def resolution(self) -> float:
        """The radius of the smallest shape that the mesh can represent, in m."""
        is_sharp = self.remeshes or isinstance(self.problem.embedding, Fitted)
        return 2e-3 * self.setup.domain.scale if is_sharp else cell_spacing(self.problem.mesh) / 4

    @cached_property
    def distortion(self) -> tuple[Floats, Floats]:
        """The gain and the offset (N,) that the setup's channels give each of a solver's values."""
        return distortion(self.setup.channels, self.setup.protocol)

    @cached_property
    def motion(self) -> Motion:
        """The ways in which the mesh can move while regions and fitted shapes stay put."""
        mesh, embedding = self.problem.mesh, self.problem.embedding
        materials = [*(regions_on(mesh, self.setup, None) or ())]
        if (anisotropy := self.problem.anisotropy) is not None:
            materials += list(anisotropy.reshape(len(anisotropy), -1).T)
        materials += [embedding.owner] if isinstance(embedding, Fitted) else []
        return Motion(
            mesh, np.concatenate([np.empty(0, int), *(between(mesh, m) for m in materials)])
        )

    def velocities(self, wrt: str) -> list[Velocity]:
        """List the nodes' velocity for each column of a Jacobian by one of the `GEOMETRY`."""
        domain, motion = self.setup.domain, self.motion
        if motion.stuck:
            raise InputError(
                f"Electrode {motion.stuck[0] + 1} is a band, a probe or on a sheet's face, and so "
                "cannot slide along the wall. Compare two setups instead."
            )
        if domain.dim == 3:
            if wrt != "electrode_positions":
                raise InputError(f'`wrt="{wrt}"` is for 2D bodies. In 3D only the positions move.')
            return motion.positions
        if motion.cornered:
            raise InputError(
                f"Electrode {motion.cornered[0] + 1} ends on a corner of the wall, where the "
                "voltages have no derivative by its place. Move it off the corner."
            )
        if wrt != "outline":
            return motion.positions if wrt == "electrode_positions" else motion.widths
        return self.waves

    @cached_property
    def waves(self) -> list[Velocity]:
        """The nodes' velocities for each wave of the outline, about the centre of area."""
        domain, mesh = self.setup.domain, self.problem.mesh
        centre = np.average(mesh.nodes[:, :3].mean(axis=1), axis=0, weights=mesh.areas)
        centre = wall_of(domain).centre if has_outline(domain) else centre
        return self.motion.waves(centre, domain.scale)

    def background_in_cells(self, background: float) -> Floats:
        """Compute σ in each cell of the body without shapes, from its `background` in S/m."""
        return mix_background(
            np.full(len(self.problem.mesh.cells), background), self.problem.regions
        )

    def sample_at_centroids(self, phantom: Phantom | Field) -> Numbers:
        """Evaluate σ at each cell's centroid."""
        if isinstance(phantom, Field):
            return phantom.conductivity(self.problem.mesh.centroids)
        centroids, around = (
            self.problem.mesh.centroids,
            self.background_in_cells(phantom.background),
        )
        return np.where(shape_numbers(phantom, centroids), phantom.conductivity(centroids), around)

    def choose_for(self, conductivity: Conductivity | None) -> "Discretisation":
        """Choose the discretisation to solve on: this one, or one along a phantom's outlines."""
        if not (self.remeshes and isinstance(conductivity, Phantom) and conductivity.shapes):
            return self
        if region_obstacle(self.setup, conductivity):  # no mesh could move with it
            return self
        return _mesh_along_outlines(
            self, Phantom(1.0, [with_values(s, {"sigma": 1.0}) for s in conductivity.shapes])
        )

    def prepare_solve(
        self, conductivity: Phantom | Field | ArrayLike, contact_impedance: ArrayLike | None
    ) -> tuple[Backend, Conductivity, Numbers]:
        """Check the arguments, and return them after the solver on the mesh that they need."""
        sigma, z = self.check_arguments(conductivity, contact_impedance)
        return self.choose_for(sigma).solver, sigma, z

    @cached_property
    def _width(self) -> float:
        return typical_width(self.setup.electrodes)

    @cached_property
    def _impedances(self) -> Numbers:
        return contact_impedances(self.setup.electrodes.impedances, self.setup.electrodes.count)

    def check_arguments(
        self, conductivity: Phantom | Field | ArrayLike, contact_impedance: ArrayLike | None
    ) -> tuple[Conductivity, Numbers]:
        """Check a conductivity and the contact impedances, which by default are the setup's."""
        sigma: Conductivity
        if isinstance(conductivity, Phantom):
            check_inside(conductivity, self.setup.domain)
            sigma, typical = conductivity, abs(conductivity.background)
        elif isinstance(conductivity, Field):
            sigma = conductivity
            typical = _typical_size(field_at_points(self.problem, conductivity)[:, 0])
        elif lists_bodies(conductivity):
            raise InputError("Only `simulate` takes a list. Give one conductivity at a time.")
        else:
            sigma = check_cell_values("The conductivity", conductivity, self.problem.mesh)
            typical = _typical_size(sigma)
        z = self._impedances
        if contact_impedance is not None:
            z = contact_impedances(contact_impedance, len(z))
        low, high = (bound * self._width / typical for bound in _CONTACT_RANGE)
        if abs(z).min() < low or abs(z).max() > high:
            raise InputError(
                f"Beside a conductivity of {typical:g} S/m, contact impedances must lie between "
                f"{low:.2g} and {high:.2g} Ω·m², or rounding error swamps the result. At the lower "
                "limit a contact is already ideal."
            )
        return sigma, z


def regions_on(mesh: Mesh, setup: Setup, level: float | None) -> Regions | None:
    """Compute `Problem.regions` on a mesh. With a `level`, they scale with the background."""
    if not setup.regions:
        return None
    share, sigma = mixture(mesh, setup.regions)
    return Regions(share, sigma) if level is None else Regions(share + sigma / level, 0 * share)


def _describe_body(
    problem: Problem, setup: Setup, quality: Quality, level: float | None
) -> Problem:
    """Add the setup's regions, anisotropy and any long body to a problem, on its mesh."""
    return replace(
        problem,
        regions=regions_on(problem.mesh, setup, level),
        anisotropy=mean_anisotropy(problem.mesh, setup.regions),
        long_body=long_body_on(problem.mesh, problem.order, setup, quality),
    )


def long_body_on(mesh: Mesh, order: int, setup: Setup, quality: Quality) -> LongBody | None:
    """Compute `Problem.long_body`. As on a cylinder, electrodes without a height are round."""
    if not is_long(setup.domain):
        return None
    heights, is_round = electrode_heights(setup.electrodes), setup.electrodes.height is None
    return LongBody.on(mesh, order, heights, is_round=is_round, is_fine=quality.name == "fine")


def keep_last_variant[K, V](
    make: Callable[[Discretisation, K], V],
) -> Callable[[Discretisation, K], V]:
    """Keep each discretisation's last variant for as long as it lives, as solvers are costly."""
    kept: WeakKeyDictionary[Discretisation, tuple[Any, V]] = WeakKeyDictionary()

    def variant(base: Discretisation, key: K) -> V:
        if base not in kept or kept[base][0] != key:
            kept[base] = key, make(base, key)
        return kept[base][1]

    return variant


@keep_last_variant
def _mesh_along_outlines(base: Discretisation, outlines: Phantom) -> Discretisation:
    plan = plan_mesh(base.setup, base.quality, phantom=outlines)
    mesh = Mesh(*plan.to_metres(run_gmsh(plan)))
    fitted = Fitted.on(mesh, outlines, _HeldOutlines(base.setup))
    problem = replace(base.problem, mesh=mesh, embedding=fitted)
    problem = _describe_body(problem, base.setup, base.quality, base.level)
    return replace(base, problem=problem, is_generated=False)


@dataclass(frozen=True)
class _HeldOutlines(Domain):
    """The domain with regions and inner electrodes as walls too, as their nodes must stay put."""

    setup: Setup

    @property
    def bounds(self) -> Floats:
        return self.setup.domain.bounds

    def distance(self, points: Floats) -> Floats:
        inner = (np.abs(depth_within(region, points)) for region in self.setup.regions)
        _, centres, radii = inner_electrodes(self.setup.electrodes, self.dim)
        rims = (
            (np.linalg.norm(points - x, axis=1) - r).clip(0)
            for x, r in zip(centres, radii, strict=True)
        )
        return np.min([self.setup.domain.distance(points), *inner, *rims], axis=0)

    def _patches(self, electrodes: Electrodes) -> list[Floats]:
        return patches(self.setup.domain, electrodes)


def lists_bodies(given: Any) -> bool:
    """Tell whether `given` is a sequence with a phantom or a `Field` in it."""
    is_list = isinstance(given, list | tuple) or getattr(given, "dtype", None) == np.dtype(object)
    return is_list and np.iterable(given) and any(isinstance(x, Phantom | Field) for x in given)


def check_cell_values(name: str, values: ArrayLike, mesh: Mesh) -> Numbers:
    """Check one σ for each cell, (cells,), or one symmetric tensor for each, (cells, dim, dim)."""
    array, shape = number_array(name, values), (len(mesh.cells), mesh.dim, mesh.dim)
    if array.ndim < 2:
        return passive_array(name, array, len(mesh.cells), "cell")
    if array.shape not in (shape, shape[1:]):
        raise InputError(
            f"{name} needs one value per cell, {shape[:1]}, or one tensor per cell, {shape}, but "
            f"has shape {array.shape}. Only `simulate` takes a batch, of shape (n, {shape[0]})."
        )
    return check_tensors(np.broadcast_to(array, shape), lambda k: f"{name} of cell {k + 1}")


def _typical_size(sigma: Numbers) -> float:
    """Estimate the median of |σ| over the cells from about a hundred of them."""
    sample = abs(sigma[:: 1 + len(sigma) // 100])
    sample = np.sort(sample if sample.ndim == 1 else sample.max(axis=(1, 2)))
    return float(sample[len(sample) // 2])


def _check_fits(mesh: Mesh, order: int) -> None:
    """Refuse a mesh if the memory cannot hold its cells' matrices and its solutions."""
    cells, basis = len(mesh.cells), math.comb(mesh.dim + order, order)
    unknowns = cells * order**mesh.dim / math.factorial(mesh.dim)
    needed = cells * (500 + 50 * basis**2) + 24 * unknowns * len(mesh.electrodes)
    what = f"A model of order {order} on {cells:,} cells"
    check_memory(needed, what, "Use a coarser mesh or a lower order.")
