"""PETSc's part, and the cache of compiled forms."""

import logging
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import CAN, SMALL, TWO_CIRCLES, relative, small_mesh
from eit_fenicsx.model.model import discretisation
from eit_fenicsx.model.variants import with_protocol

pytestmark = pytest.mark.fenicsx


def model(**options):
    return eit.Model(SMALL, "fenicsx", quality="paper", mesh=small_mesh(), **options)


def ring(count):
    electrodes = eit.Electrodes(count, np.pi / count, 0.01)
    return eit.Setup(eit.Disk(1.0), electrodes, eit.Protocol.standard(count))


def test_a_solve_that_does_not_converge_is_no_answer():
    starved = model(preconditioner="gamg", petsc_options={"ksp_max_it": 2})
    for _ in range(2):
        with pytest.raises(eit.SolverError, match="did not converge"):
            starved.simulate(TWO_CIRCLES)


def test_petsc_options_apply_to_their_model_only():
    exact = model().simulate(TWO_CIRCLES)
    loose = model(petsc_options={"pc_type": "jacobi", "ksp_rtol": 1e-2}).simulate(TWO_CIRCLES)
    assert relative(loose, exact) > 1e-6
    assert relative(model(preconditioner="gamg").simulate(TWO_CIRCLES), exact) < 1e-9


@pytest.mark.parametrize("options", [{}, {"mg_levels_ksp_max_it": 3}])
@pytest.mark.parametrize(("count", "order", "scale"), [(36, 1, 1.0), (20, 2, 1 + 1j)])
def test_multigrid_on_several_blocks_of_currents(count, order, scale, options):
    how = {"mesh": eit.Mesh.generate(ring(count), "paper", 0.08), "order": order}
    sigma = np.where(how["mesh"].centroids[:, 0] > 0.3, 1e-3 * scale, 1.0)
    exact = eit.Model(ring(count), "fenicsx", **how).potentials(sigma)
    iterated = eit.Model(
        ring(count), "fenicsx", preconditioner="gamg", petsc_options=options, **how
    )
    assert relative(iterated.potentials(sigma), exact) < 1e-8


def test_multigrid_keeps_its_aggregates_while_they_serve():
    mesh = eit.Mesh.generate(CAN, "paper", 0.3)
    exact, iterated = (
        eit.Model(CAN, "fenicsx", mesh=mesh, order=2, preconditioner=name)
        for name in ("cholesky", "gamg")
    )
    kept = []
    for inner in (1.0, 1.5, 1e4):
        sigma = np.where(mesh.centroids[:, 0] > 0.3, inner, 1.0)
        assert relative(iterated.jacobian(sigma), exact.jacobian(sigma)) < 1e-8
        solver = discretisation(iterated).solver._solutions.matrices[False].solver
        assert solver.iterations < 30
        kept.append(solver._transfers)
    assert kept[0] is kept[1] is not kept[2]


def test_two_protocols_share_a_solver_but_not_their_answers():
    base, other = model(), eit.Protocol.standard(8, "opposite", "adjacent")
    before = base.jacobian(TWO_CIRCLES)
    variant = with_protocol(base, other)
    apart = eit.Model(replace(SMALL, protocol=other), "fenicsx", quality="paper", mesh=base.mesh)
    sigma = np.linspace(1, 2, len(base.mesh.cells))
    assert discretisation(variant).solver._solutions is discretisation(base).solver._solutions
    assert relative(variant.jacobian(sigma), apart.jacobian(sigma)) < 1e-10
    assert relative(base.jacobian(TWO_CIRCLES), before) < 1e-12


def test_a_large_meshs_renumbering_does_not_show(monkeypatch):
    sigma = np.linspace(1, 2, len(small_mesh().cells))
    expected = model().jacobian(sigma)
    monkeypatch.setattr("eit_fenicsx.backend.fenicsx.grid._MANY", 0)
    assert relative(model().jacobian(sigma), expected) < 1e-10


def test_an_option_that_petsc_refuses():
    with pytest.raises(eit.InputError, match="nonsense"):
        model(petsc_options={"pc_type": "nonsense"}).simulate(TWO_CIRCLES)


def test_other_values_meshes_and_electrodes_compile_nothing(caplog):
    def use(electrodes, scale):
        model = eit.Model(ring(electrodes), "fenicsx", quality="paper")
        phantom = TWO_CIRCLES.with_parameters(scale * TWO_CIRCLES.parameters)
        for sigma in (phantom, np.full(len(model.mesh.cells), scale)):
            for wrt in ("conductivity", "contact_impedance"):
                model.jacobian(sigma, contact_impedance=0.01 * scale, wrt=wrt)
        return [record for record in caplog.records if record.name.endswith("compiler")]

    caplog.set_level(logging.INFO)
    use(5, 1.0)
    caplog.clear()
    assert not use(12, 0.9)
    from eit_fenicsx.backend.fenicsx.forms import forms_for

    forms_for.cache_clear()
    assert use(5, 1.0)


def test_a_run_killed_while_compiling_does_not_block_the_next(tmp_path, monkeypatch):
    monkeypatch.setenv("EIT_CACHE_DIR", str(tmp_path))
    from eit_fenicsx.backend.fenicsx import compiler, forms

    form = forms.blocks(
        forms.part(forms.Forms(forms.Elements(2, 1, 1, 1, 3, False)).a, "exterior_facet")
    )[2]
    assert compiler.compile_ufl(form)[0].rank == 0
    (stamp,) = tmp_path.glob("forms/*.crc")
    whole = stamp.read_text()
    stamp.write_text(whole[:4])
    assert compiler.compile_ufl(form)[0].rank == 0
    assert len(stamp.read_text()) == len(whole)
    monkeypatch.delattr(compiler, "_compile")
    assert compiler.compile_ufl(form)[0].rank == 0


def test_stopping_at_rounding_error_loses_nothing_at_good_contacts():
    sigma = np.random.default_rng(0).uniform(0.5, 2, len(model().mesh.cells))
    exact = eit.Model(model().setup, "jax", mesh=model().mesh, order=model().order)
    stopped, iterated = (
        relative(*(m.jacobian(sigma, contact_impedance=1e-8) for m in (model(**how), exact)))
        for how in ({}, {"petsc_options": {"ksp_rtol": 1e-12}})
    )
    assert stopped < min(10 * iterated, 1e-7)
