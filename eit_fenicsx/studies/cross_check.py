"""The two backends against each other, and each against identities that it must satisfy."""

import logging
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from eit_fenicsx.arrays import Numbers
from eit_fenicsx.mesh.mesh import Mesh, areas_in_view
from eit_fenicsx.mesh.motion import total
from eit_fenicsx.model.geometry import deform_mesh
from eit_fenicsx.model.model import Model, discretisation, model_of
from eit_fenicsx.model.variants import with_channels, with_protocol
from eit_fenicsx.problem.acquisition.patterns import read_values
from eit_fenicsx.problem.acquisition.protocol import Protocol, centre_rows, largest_current
from eit_fenicsx.problem.bodies.cylinder import Cylinder
from eit_fenicsx.problem.bodies.domain import thickness
from eit_fenicsx.problem.electrodes import Electrodes, typical_width
from eit_fenicsx.problem.interior.phantom import Phantom
from eit_fenicsx.setup.setup import Setup
from eit_fenicsx.studies.phantoms import RandomPhantoms

log = logging.getLogger(__name__)

TOLERANCE, LEAST_ORDER = 1e-9, 1.9
_GEOMETRY_TOLERANCE = 1e-8  # velocities are differenced across the tiny cells at electrodes' ends
_LARGEST_PHASE = 80.0  # degrees: from a conductor to nearly a capacitor


class Check(NamedTuple):
    """An outcome: a relative difference of at most `limit`, or an order of at least that."""

    name: str
    backend: str
    value: float
    limit: float
    passed: bool


def survey(device: str) -> Iterator[list[Model]]:
    """Yield both backends' models for each element order in 2D and 3D.

    In 2D the three qualities also cover each way that shapes enter a mesh. In 3D a coarse mesh runs
    the same code as a fine one.
    """
    disk, rings = Setup.load("paper"), Electrodes(4, 0.6, 0.05, rings=[0.4, 1.1])
    can = Setup(Cylinder(1.0, 1.5), rings, Protocol.standard(4, include_driven=True))
    devices = {"fenicsx": "cpu", "jax": device}
    for quality in ("paper", "default", "fine"):
        yield [Model(disk, name, quality=quality, device=d) for name, d in devices.items()]
    mesh = Mesh.generate(can, "paper", 0.3)
    for order in (1, 2, 3):
        yield [Model(can, name, mesh=mesh, order=order, device=d) for name, d in devices.items()]


def cross_check(models: Sequence[Model], seed: int, *, admittivity: bool = False) -> list[Check]:
    """Compare two models of one mesh, on a random phantom with unequal contact impedances.

    With `admittivity`, each conductivity and each contact has a phase of its own.
    """
    models = [with_channels(model, None) for model in models]  # which are not reciprocal
    rng, first = np.random.default_rng(seed), models[0]
    region, mesh = first.setup.domain, first.mesh
    points = mesh.centroids[areas_in_view(mesh) > 0]
    reach = region.distance(points[:: 1 + len(points) // 2000]).max() / region.scale
    population = RandomPhantoms((), 2, (1.0,), (1.5, 4.0), (0.25 * reach, 0.4 * reach))
    if admittivity:
        population = replace(population, phase=(0.0, _LARGEST_PHASE))
    phantom = population.draw(region, rng)
    z = first.setup.electrodes.impedances * rng.uniform(1, 2, len(mesh.electrodes))
    if admittivity:
        z = abs(z) * np.exp(-1j * np.radians(rng.uniform(0, _LARGEST_PHASE, len(z))))
    sigma = phantom.conductivity(mesh.centroids) * rng.uniform(0.8, 1.2, len(mesh.cells))

    results, checks = [], list[Check]()
    for model in models:
        log.info("Checking %s at order %d in %dD", model.backend, model.order, mesh.dim)
        results.append(_compute_quantities(model, phantom, sigma, z))
        checks += _check_taylor_orders(model, phantom, sigma, z, results[-1], seed)
        if len(discretisation(model).motion.stuck) < len(z):  # else no electrode can move
            results[-1]["geometry Jacobian"], order = _check_geometry(model, phantom, z, seed)
            checks.append(order)
        checks.append(
            _compare(
                "reciprocity", model.backend, *_simulate_reciprocal_pair(model, sigma, z, seed)
            )
        )
    one, other = results
    floors = {"contact Jacobian": _estimate_contact_slope(first.setup)}
    agreement = (_compare(n, "both", one[n], other[n], floors.get(n, 0.0)) for n in one)
    return [*agreement, *checks]


def _estimate_contact_slope(setup: Setup) -> float:
    """Estimate a driven electrode's ∂voltage/∂(contact impedance), as current over area.

    Under poor contacts, readings on the other electrodes are what is left when such terms cancel.
    """
    area = typical_width(setup.electrodes) ** (setup.domain.dim - 1) * thickness(setup.domain)
    return largest_current(setup.protocol) / area


def _compute_quantities(
    model: Model, phantom: Phantom, sigma: Numbers, z: Numbers
) -> dict[str, Numbers]:
    return {
        "voltages of shapes": model.simulate(phantom, contact_impedance=z),
        "shape Jacobian": model.jacobian(phantom, contact_impedance=z),
        "voltages of cells": model.simulate(sigma, contact_impedance=z),
        "cell Jacobian": model.jacobian(sigma, contact_impedance=z),
        "contact Jacobian": model.jacobian(sigma, contact_impedance=z, wrt="contact_impedance"),
    }


def _check_taylor_orders(
    model: Model, phantom: Phantom, sigma: Numbers, z: Numbers, known: dict[str, Numbers], seed: int
) -> Iterator[Check]:
    """Check that the remainder of each Jacobian's linear model falls as the step squared."""
    rng = np.random.default_rng(seed)
    # A new mesh for each step would add noise, so a fitted one only moves.
    shaped = model_of(discretisation(model).choose_for(phantom))

    def of_shapes(p: Numbers) -> Numbers:
        return shaped.simulate(phantom.with_parameters(p), contact_impedance=z)

    def of_cells(s: Numbers) -> Numbers:
        return model.simulate(s, contact_impedance=z)

    def of_contacts(c: Numbers) -> Numbers:
        return model.simulate(sigma, contact_impedance=c)

    # At nearly ideal contacts the voltages are linear in z to rounding error, which shows no order.
    curved = np.maximum(abs(z), 0.1 * typical_width(model.setup.electrodes)) * (z / abs(z))
    by_contacts = model.jacobian(sigma, contact_impedance=curved, wrt="contact_impedance")
    tests: list[tuple[str, Callable[[Numbers], Numbers], Numbers, Numbers, float]] = [
        ("shape", of_shapes, phantom.parameters, known["shape Jacobian"], 1e-3),
        ("cell", of_cells, sigma, known["cell Jacobian"], 1e-2),
        ("contact", of_contacts, curved, by_contacts, 2e-2),
    ]
    for name, function, x, J, size in tests:
        yield _measure_order(
            name, model.backend, function, x, size * x * rng.uniform(0.5, 1, len(x)), J
        )


def _check_geometry(model: Model, phantom: Phantom, z: Numbers, seed: int) -> tuple[Numbers, Check]:
    """Compute the Jacobian by all the ways in which the mesh can move, and its Taylor order."""
    base = discretisation(model).choose_for(phantom)
    shaped, velocities = model_of(base), base.motion.positions
    if model.mesh.dim == 2 and not base.motion.stuck:
        velocities = velocities + base.motion.widths + base.waves
    changes = base.solver.transfer_derivatives(phantom, z, velocities)
    J, count = read_values(model.setup.protocol, changes).T, len(velocities)

    def of_geometry(amounts: Numbers) -> Numbers:
        moved = (
            deform_mesh(shaped, total(shaped.mesh, velocities, amounts))
            if amounts.any()
            else shaped
        )
        return moved.simulate(phantom, contact_impedance=z)

    step = (
        1e-3
        * typical_width(model.setup.electrodes)
        * np.random.default_rng(seed).uniform(-1, 1, count)
    )
    return J, _measure_order("geometry", model.backend, of_geometry, np.zeros(count), step, J)


def _measure_order(
    name: str,
    backend: str,
    function: Callable[[Numbers], Numbers],
    x: Numbers,
    step: Numbers,
    J: Numbers,
) -> Check:
    base = function(x)
    far, near = (np.linalg.norm(function(x + h * step) - base - h * J @ step) for h in (1, 0.5))
    order = float(np.log2(far / near))
    return Check(f"Taylor order, {name}", backend, order, LEAST_ORDER, order >= LEAST_ORDER)


def _simulate_reciprocal_pair(
    model: Model, sigma: Numbers, z: Numbers, seed: int
) -> tuple[Numbers, Numbers]:
    """Simulate readings under random patterns, and the same with drive and reading exchanged.

    One solve gives a transfer matrix that is symmetric by construction. So the second numbers the
    electrodes backwards, which gives it another ground, other currents and another factor.
    """
    patterns = np.random.default_rng(seed).normal(size=(2, 4, len(z)))
    a, b = centre_rows(patterns)
    forth = with_protocol(model, Protocol(a, b)).simulate(sigma, contact_impedance=z)
    mesh, exchanged = model.mesh, Protocol(b[:, ::-1], a[:, ::-1])
    backwards = Mesh(mesh.points, mesh.cells, mesh.electrodes[::-1], mesh.nodes)
    base = discretisation(with_protocol(model, exchanged))
    long_body = base.problem.long_body and base.problem.long_body.number_backwards()
    other = model_of(
        replace(base, problem=replace(base.problem, mesh=backwards, long_body=long_body))
    )
    back = other.simulate(sigma, contact_impedance=z[::-1].copy())
    return forth.reshape(4, 4), back.reshape(4, 4).T


def _compare(name: str, backend: str, one: Numbers, other: Numbers, terms: float = 0.0) -> Check:
    """Check the relative difference of two results; of a Jacobian, that of its worst column.

    No column counts as less than 1e-3 of the largest, or 1e-2 of the `terms` that cancel.
    """
    axis = 0 if name in ("shape Jacobian", "contact Jacobian", "geometry Jacobian") else None
    size = np.linalg.norm(one, axis=axis)
    size = np.maximum(size, max(1e-3 * np.max(size), 1e-2 * terms))
    value = float(np.max(np.linalg.norm(one - other, axis=axis) / size))
    limit = _GEOMETRY_TOLERANCE if name == "geometry Jacobian" else TOLERANCE
    return Check(name, backend, value, limit, value <= limit)
