"""Complex conductivities and contact impedances, against closed forms and the other backend."""

import functools

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, SMALL, rectangle, relative, small_mesh
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.studies.cross_check import cross_check

Z = SMALL.electrodes.impedances


def turned(degrees):
    return np.exp(1j * np.radians(degrees))


def circle(background, inner):
    return eit.Phantom(background, [eit.Circle(0.06, 0.07, 0.05, inner)])


@functools.cache
def small(backend):
    return eit.Model(SMALL, backend, mesh=small_mesh("default"))


@pytest.mark.parametrize("z", [1e-8 - 3e-8j, 1e-3 - 2e-3j, -0.5j, 20 + 1j])
def test_impedance_of_a_bar_of_two_materials(backend, z):
    width, height, depth, sigma = 3.0, 0.5, 0.2, np.array([0.8 + 0.3j, 0.02 + 0.1j])
    protocol = eit.Protocol([[1, -1]], [[1, -1]])
    setup = eit.Setup(eit.Disk(1.0, depth), eit.Electrodes(2, height, [z, 3 * z]), protocol)
    model = eit.Model(setup, backend, mesh=rectangle(width, height, 6, 2), order=1)
    for values in (sigma, sigma.real):
        expected = (np.mean(width / values) + 4 * z) / (height * depth)
        cells = values[1 * (model.mesh.centroids[:, 0] > width / 2)]
        assert model.simulate(cells) == pytest.approx([expected], rel=1e-11)


@pytest.mark.parametrize("c", [2 * turned(80), 0.3 * turned(-25)])
def test_scaling_by_a_complex_number(backend, c):
    model, phantom = small(backend), circle(0.5, 1.5)
    sigma = phantom.conductivity(model.mesh.centroids)
    for real, scaled in ((phantom, circle(0.5 * c, 1.5 * c)), (sigma, c * sigma)):
        for quantity in (model.simulate, model.potentials):
            assert relative(c * quantity(scaled, contact_impedance=Z / c), quantity(real)) < 1e-10


@pytest.mark.fenicsx
@pytest.mark.parametrize(("background", "inner"), [(0, 0), (0, 80), (80, 10), (-5, 40)])
def test_backends_agree(background, inner):
    phantom = circle(0.5 * turned(background), 1.5 * turned(inner))
    z, results = Z / turned(np.linspace(0, inner, 8)), []
    for model in map(small, ("fenicsx", "jax")):
        sigma, jacobian = phantom.conductivity(model.mesh.centroids), model.jacobian
        by_contacts = jacobian(phantom, contact_impedance=z, wrt="contact_impedance")
        by_shapes, by_cells = (jacobian(s, contact_impedance=z) for s in (phantom, sigma))
        results.append([model.simulate(phantom), *by_shapes.T, *by_contacts.T, by_cells])
    assert max(map(relative, *results)) < 1e-9


@pytest.mark.parametrize("direction", [1, 1j])
def test_a_jacobians_column_is_the_complex_derivative(backend, direction):
    model, phantom = small(backend), circle(0.5 * turned(5), 1.5 * turned(40))
    p, sigma, z = phantom.parameters, phantom.conductivity(model.mesh.centroids), Z / turned(60)

    def order(function, x, jacobian, sizes):
        step, base = 1e-2 * x * sizes, function(x)
        far, near = (function(x + h * step) - base - h * jacobian @ step for h in (1, 0.5))
        return np.log2(np.linalg.norm(far) / np.linalg.norm(near))

    def of_shapes(p):
        return model.simulate(phantom.with_parameters(p))

    def of_contacts(z):
        return model.simulate(sigma, contact_impedance=z)

    sizes = np.diag([0.1, 0.1, 0.1, direction, direction])
    orders = [order(of_shapes, p, model.jacobian(phantom), row) for row in sizes]
    uneven = direction * np.random.default_rng(0).uniform(0.5, 1, len(sigma))
    orders.append(order(model.simulate, sigma, model.jacobian(sigma), uneven))
    by_contacts = model.jacobian(sigma, contact_impedance=z, wrt="contact_impedance")
    orders.append(order(of_contacts, z, by_contacts, uneven[:8]))
    assert orders == pytest.approx(7 * [2], abs=0.1)


def series_solution(setup, background, inner, radius, modes):
    """The electrode model on the unit disk with a concentric circle, in Fourier modes on the wall.

    The body draws the current σ|n|(1 + μr^2|n|)/(1 − μr^2|n|) from mode n. The rest is Galerkin's.
    """
    count, width, z = (getattr(setup.electrodes, k) for k in ("count", "width", "impedances"))
    n, centres = np.arange(-modes, modes + 1), 2 * np.pi * np.arange(count) / count
    reflected = (inner - background) / (inner + background) * radius ** (2 * abs(n))
    body = 2 * np.pi * background * abs(n) * (1 + reflected) / (1 - reflected)

    def over_electrodes(k):
        k = k[..., None]
        return width * np.sinc(k * width / (2 * np.pi)) * np.exp(1j * k * centres) / z

    A = (
        np.diag(body)
        + over_electrodes(np.arange(-2 * modes, 2 * modes + 1)).sum(-1)[n - n[:, None] + 2 * modes]
    )
    admittance = np.diag(width / z) - over_electrodes(n).T @ np.linalg.solve(A, over_electrodes(-n))
    U = np.linalg.solve(admittance + 1, setup.protocol.drives.T)  # the 1 makes their sum zero
    return (U.T @ setup.protocol.measures.T)[tuple(setup.protocol.pairs.T)]


@pytest.mark.fenicsx
def test_a_concentric_circle_converges_to_its_series_solution():
    protocol = eit.Protocol.standard(4, include_driven=True)
    setup = eit.Setup(eit.Disk(1.0), eit.Electrodes(4, 0.7, 0.3 - 0.4j), protocol)
    phantom = eit.Phantom(1 + 0.2j, [eit.Circle(0.5, 0, 0, 0.5 + 2j)])
    exact = series_solution(setup, 1 + 0.2j, 0.5 + 2j, 0.5, 400)
    paper, default, fine = (
        relative(eit.Model(setup, "fenicsx", quality=quality).simulate(phantom), exact)
        for quality in ("paper", "default", "fine")
    )
    assert 1e-1 > paper > 10 * default > 100 * fine
    assert fine < 1e-5


@pytest.mark.fenicsx
@pytest.mark.slow
def test_iterations_do_not_grow_with_the_mesh():
    """On sixteen times the cells, and for multigrid sixty-four."""
    setup = eit.Setup(eit.Disk(1.0), eit.Electrodes(2, 1.0, 0.1), eit.Protocol([[1, -1]], [[1, 0]]))

    def iterations(n, **options):
        model = eit.Model(setup, "fenicsx", mesh=rectangle(1, 1, n, n), order=1, **options)
        sigma = np.where(np.hypot(*(model.mesh.centroids - 0.4).T) < 0.3, 3 * turned(80), 1)
        model.simulate(abs(sigma))
        model.simulate(sigma)
        return [
            m.solver.iterations for m in discretisation(model).solver._solutions.matrices.values()
        ]

    exact_blocks = {
        "pc_type": "bjacobi",
        "sub_pc_type": "lu",
        "sub_pc_factor_mat_ordering_type": "nd",
    }
    coarse, fine = (iterations(n, petsc_options=exact_blocks)[1] for n in (24, 96))
    assert 5 < fine <= coarse + 1
    for n in (24, 96):
        assert iterations(n, preconditioner="cholesky")[1] <= 1
    real, complex_ = np.transpose([iterations(n, preconditioner="gamg") for n in (24, 96, 192)])
    assert (complex_ <= 1.5 * real).all()
    assert 5 < complex_[-1] <= complex_[0] + 2


@pytest.mark.fenicsx
def test_multigrid_gives_the_factors_answer():
    model, phantom = small("fenicsx"), circle(0.5 * turned(-3), 1.5 * turned(80))
    multigrid = eit.Model(SMALL, "fenicsx", mesh=model.mesh, preconditioner="gamg")
    assert relative(multigrid.jacobian(phantom), model.jacobian(phantom)) < 1e-9
    starved = eit.Model(
        SMALL, "fenicsx", mesh=model.mesh, preconditioner="gamg", petsc_options={"ksp_max_it": 2}
    )
    with pytest.raises(eit.SolverError, match="did not converge"):
        starved.simulate(phantom)


@pytest.mark.slow
@pytest.mark.fenicsx
def test_backends_agree_in_three_dimensions():
    mesh, z = eit.Mesh.generate(CAN, "paper", 0.4), CAN.electrodes.impedances / turned(70)
    phantom = eit.Phantom(turned(5), [eit.Sphere(0.4, 0.2, 0.1, 0.6, 2 * turned(80))])
    models = [eit.Model(CAN, name, mesh=mesh, order=1) for name in ("fenicsx", "jax")]
    assert relative(*(model.simulate(phantom, contact_impedance=z) for model in models)) < 1e-9


@pytest.mark.slow
@pytest.mark.fenicsx
def test_the_cross_check_covers_complex_values(monkeypatch):
    """With an error that only they can show."""
    models = [small("fenicsx"), eit.Model(SMALL, "fenicsx", mesh=small("fenicsx").mesh)]
    assert all(check.passed for check in cross_check(models, 1, admittivity=True))
    solver = discretisation(models[1]).solver
    right = solver.contact_jacobian
    monkeypatch.setattr(solver, "contact_jacobian", lambda *at: right(*at).conj())
    failed = [check.name for check in cross_check(models, 1, admittivity=True) if not check.passed]
    assert failed == ["contact Jacobian", "Taylor order, contact"]


def test_noise_has_its_size_in_modulus_and_is_shared_by_both_parts():
    model, phantom = small(None), circle(0.5 + 0.1j, 1.5)
    clean, rng = model.simulate(phantom), np.random.default_rng(0)
    noise = np.ravel([model.simulate(phantom, noise=0.01, seed=rng) - clean for _ in range(60)])
    variance = 0.01**2 * np.mean(abs(clean) ** 2)
    assert np.cov(noise.real, noise.imag) / variance == pytest.approx(np.eye(2) / 2, abs=0.04)


def test_real_values_stay_real_after_complex_ones(backend):
    model = small(backend)
    real, same, again = (model.simulate(circle(0.5, inner)) for inner in (1.5, 1.5 + 0j, 1.5))
    assert [v.dtype for v in (real, same, again)] == [float, complex, float]
    assert max(relative(same, real), relative(again, real)) < 1e-12
