"""The rigs near a nominal one: each electrode slid along the wall, and the wall gently deformed."""

from dataclasses import replace

import numpy as np

from eit_fenicsx.arrays import Floats, Numbers
from eit_fenicsx.backend.interface import Conductivity
from eit_fenicsx.mesh.motion import WAVES, Velocity, total
from eit_fenicsx.model.geometry import (
    FoldedMeshError,
    deform_mesh,
    place_electrodes,
    slide_electrodes,
    slide_setup,
)
from eit_fenicsx.model.model import Model, discretisation
from eit_fenicsx.model.variants import with_setup
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.bodies.cylinder import Cylinder, is_side_wired_cylinder
from eit_fenicsx.problem.bodies.domain import (
    electrode_centres,
    extent_of,
    has_fixed_mesh,
    has_outline,
)
from eit_fenicsx.problem.bodies.planar import Polygon, electrode_ends, wall_of
from eit_fenicsx.problem.electrodes import Electrodes, inner_electrodes
from eit_fenicsx.setup.setup import Setup

# A waved wall is a polygon with at least so many corners. It strays by 2e-4 of a disk's radius.
_CORNERS = 128
# A mesh follows the outline to first order only, so it serves this far, in units of the scale. A
# cylinder's stretch is linear but for its electrodes, which it widens.
_LINEAR = {2: 4e-3, 3: 0.15}


def can_slide(model: Model) -> bool:
    """Whether every electrode lies on the wall, and is free to move along it."""
    setup = model.setup
    if len(inner_electrodes(setup.electrodes, model.mesh.dim)[0]):
        return False
    if model.mesh.dim == 2:
        return not discretisation(model).motion.cornered
    sizes = np.broadcast_to(setup.electrodes.width, setup.electrodes.count)
    depths = setup.domain.distance(electrode_centres(setup.domain, setup.electrodes))
    return bool((np.abs(depths) < sizes / 4).all())


def count_outline_modes(model: Model) -> int:
    """Count the ways in which a body's wall can be deformed: waves, or a radius and a height."""
    setup = model.setup
    if has_outline(setup.domain):
        return 2 * len(WAVES)
    return 2 * (is_side_wired_cylinder(setup.domain, setup.electrodes) and not setup.regions)


class Deformations:
    """The models of rigs near a nominal one, by amounts in m: first `slides`, then `modes`.

    The slides, and the modes of a 2D outline, are as for `Model.jacobian`. One mesh moves for as
    long as it can, so that the voltages are smooth in all amounts.
    """

    def __init__(self, model: Model, outline: bool) -> None:
        self._nominal = self._anchor = model
        self.dim = model.mesh.dim
        self.slides = model.setup.electrodes.count * (self.dim - 1)
        self.modes = outline * count_outline_modes(model)
        self.pitch, self.scale = discretisation(model).motion.pitch, model.setup.domain.scale
        self._at_anchor = np.zeros(self.slides + self.modes)

    def model(self, amounts: Floats) -> Model:
        """Move the mesh by these amounts or, if it would fold, make a new one."""
        try:
            return self._move_mesh(amounts)
        except FoldedMeshError:
            if not discretisation(self._nominal).is_generated:
                raise
            return self._remesh(amounts)

    def remesh_if_far(self, amounts: Floats) -> bool:
        """Make a new mesh if the outline has gone far from the present one, and say whether so."""
        if not (amounts[self.slides :].any() and discretisation(self._nominal).is_generated):
            return False
        reach = _LINEAR[self.dim] * self.scale
        if is_far := np.abs(amounts - self._at_anchor).max() > reach:
            self._remesh(amounts)
        return bool(is_far)

    def jacobian(self, model: Model, conductivity: Conductivity, z: Numbers) -> Numbers:
        """Differentiate the voltages of any model of a rig like this one, (N, amounts)."""
        serving = discretisation(model).choose_for(conductivity)
        velocities = serving.velocities("electrode_positions")
        if self.modes:
            velocities = velocities + (serving.waves if model.mesh.dim == 2 else _stretches(model))
        changes = serving.solver.transfer_derivatives(conductivity, z, velocities)
        return read_values(model.setup.protocol, changes).T

    def setup(self, amounts: Floats) -> Setup:
        """Describe the rig that these amounts give."""
        nominal, (slides, modes) = self._nominal.setup, np.split(amounts, [self.slides])
        if has_fixed_mesh(nominal.domain):
            return self._move_mesh(amounts).setup
        if nominal.domain.dim == 3:
            return _deform_solid(self._nominal, slides, modes)
        return (
            _wave_outline(nominal, slides, modes) if modes.any() else slide_setup(nominal, slides)
        )

    def _move_mesh(self, amounts: Floats) -> Model:
        model, base = self._anchor, discretisation(self._anchor)
        slides, modes = np.split(change := amounts - self._at_anchor, [self.slides])
        if not change.any():
            return model
        if model.mesh.dim == 3:
            velocities = base.motion.positions + (_stretches(model) if self.modes else [])
            setup = None if has_fixed_mesh(model.setup.domain) else self.setup(amounts)
            return deform_mesh(model, total(model.mesh, velocities, change), setup)
        model = slide_electrodes(model, slides) if slides.any() else model
        if modes.any():
            model = deform_mesh(model, total(model.mesh, base.waves, modes), self.setup(amounts))
        return model

    def _remesh(self, amounts: Floats) -> Model:
        self._anchor, self._at_anchor = with_setup(self._nominal, self.setup(amounts)), amounts
        return self._anchor


def _wave_outline(nominal: Setup, slides: Floats, waves: Floats) -> Setup:
    """Slide the electrodes of a 2D body, and turn its wall into a polygon with these waves."""
    domain = nominal.domain
    wall = wall_of(domain)
    corners = np.zeros(1) if wall.semi_axes else wall.corners
    edges = np.diff(corners, append=wall.perimeter)
    counts = np.ceil(_CORNERS * edges / wall.perimeter).astype(int)
    places = [
        s + edge * np.arange(n) / n for s, edge, n in zip(corners, edges, counts, strict=True)
    ]

    def add_waves(places: Floats) -> Floats:
        rays = wall.at(places) - wall.centre
        phases = np.outer(np.angle(rays @ [1, 1j]), WAVES)
        growth = np.cos(phases) @ waves[::2] + np.sin(phases) @ waves[1::2]
        return wall.centre + rays * (1 + growth / domain.scale)[:, None]

    outline = Polygon(add_waves(np.concatenate(places)).tolist(), **extent_of(domain))
    centres = add_waves(electrode_ends(domain, nominal.electrodes).mean(axis=1) + slides)
    electrodes = place_electrodes(outline, nominal.electrodes, centres)
    return replace(nominal, domain=outline, electrodes=electrodes)


def _deform_solid(model: Model, slides: Floats, stretches: Floats) -> Setup:
    """Slide the electrodes of a 3D body, and change a cylinder's radius and height."""
    setup, mesh = model.setup, model.mesh
    moves = np.zeros_like(mesh.points)
    moves[mesh.cells] = total(mesh, discretisation(model).motion.positions, slides)[:, :4]
    centres = electrode_centres(setup.domain, setup.electrodes) + [
        moves[own].mean(axis=(0, 1)) for own in mesh.electrodes
    ]
    domain = setup.domain
    if len(stretches):
        radius, height = domain.bounds[1, 1:]
        domain = Cylinder(radius + stretches[0], height + stretches[1])
        centres[:, :2] *= 1 + stretches[0] / radius
    steps = 1e-6 * domain.scale * np.eye(3)
    for _ in range(2):  # Newton's steps back onto the wall
        depth = domain.distance(centres)
        inward = np.column_stack([domain.distance(centres + step) - depth for step in steps])
        centres -= depth[:, None] * inward / np.linalg.norm(inward, axis=1, keepdims=True)
    old = setup.electrodes
    electrodes = Electrodes(
        old.count, old.width, old.contact_impedance, positions=centres.tolist(), height=old.height
    )
    return replace(setup, domain=domain, electrodes=electrodes)


def _stretches(model: Model) -> list[Velocity]:
    """List the velocities of a cylinder's radius and height. Electrodes keep angles and levels."""
    mesh, setup, everywhere = model.mesh, model.setup, np.arange(len(model.mesh.cells))
    radius, height = setup.domain.bounds[1, 1:]
    rising = discretisation(model).motion.positions[setup.electrodes.count :]
    lift = mesh.nodes * [0, 0, 1] - total(
        mesh, rising, electrode_centres(setup.domain, setup.electrodes)[:, 2]
    )
    return [
        Velocity(everywhere, mesh.nodes * [1, 1, 0] / radius),
        Velocity(everywhere, lift / height),
    ]
