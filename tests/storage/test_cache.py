"""Whatever has happened to the cache, the result is that of a clean run."""

import errno
from dataclasses import replace

import filelock
import numpy as np
import pytest

import eit_fenicsx as eit
from cases import keep_apart
from eit_fenicsx.storage.cache import load_or_make_arrays

SMALL = eit.Setup(eit.Disk(0.1), eit.Electrodes(4, 0.04, 0.01), eit.Protocol.standard(4))


def make_mesh():
    return eit.Mesh.generate(SMALL, "paper", 0.03).nodes


def make_transfer():
    from eit_fenicsx.model.unit_transfer import unit_transfer

    mesh = eit.Mesh.generate(SMALL, "paper", 0.03)
    return unit_transfer(eit.Model(SMALL, quality="paper", mesh=replace(mesh)))


def make_chest():
    from eit_fenicsx.anatomy.ensemble import Sampling
    from eit_fenicsx.anatomy.patient import simulate_mean_chest

    model = eit.Model(SMALL, quality="paper")
    return simulate_mean_chest(model, "pig", sampling=Sampling(subjects=40, size=0.4))


def make_form():
    import eit_fenicsx.backend.fenicsx.compiler as compiler

    # isort: split
    import basix.ufl
    import ufl

    domain = ufl.Mesh(basix.ufl.element("Lagrange", "triangle", 1, shape=(2,)))
    code, module = compiler.compile_ufl(3 * ufl.dx(domain))
    area, corners = np.zeros(1), np.array([0.0, 0, 0, 2, 0, 0, 0, 1, 0])
    result, points = (module.ffi.from_buffer("double[]", a) for a in (area, corners))
    none = module.ffi.NULL
    code.form_integrals[0].tabulate_tensor_float64(result, none, none, points, none, none, none)
    assert area == pytest.approx(3)
    return area


def make_program():
    import jax

    from jax_backend.cache import persistent_cache

    with persistent_cache():  # a new function each time, so that JAX has none in memory
        return np.array(jax.jit(lambda x: 3 * x + 1)(np.arange(4, dtype=np.float32)))


def flip(content, start):
    return (
        content[:start] + bytes(b ^ 0x15 for b in content[start : start + 8]) + content[start + 8 :]
    )


DAMAGE = {
    "signature": lambda content: flip(content, 0),
    "header": lambda content: flip(content, 72),
    "body": lambda content: flip(content, len(content) // 2),
    "end": lambda content: content[: len(content) // 2],
}


@pytest.mark.parametrize(
    ("kind", "pattern", "make"),
    [
        ("meshes", "*.npz", make_mesh),
        ("transfers", "*.npz", make_transfer),
        pytest.param("bodies", "*.npz", make_chest, marks=pytest.mark.slow),
        pytest.param("forms", "*.so", make_form, marks=[pytest.mark.fenicsx, pytest.mark.slow]),
        ("jax", "*-cache", make_program),
    ],
)
def test_a_damaged_entry_is_made_again(tmp_path, monkeypatch, kind, pattern, make):
    if kind == "jax":
        monkeypatch.setenv("EIT_CACHE_DIR", str(tmp_path))
        folder = tmp_path / "jax"
    else:
        keep_apart(monkeypatch, kind, folder := tmp_path)
    clean = make()
    (entry,) = folder.glob(pattern)
    for place, damage in DAMAGE.items():
        damaged = damage(entry.read_bytes())
        entry.unlink()  # a library that is loaded must not change in place
        entry.write_bytes(damaged)
        assert make() == pytest.approx(clean, rel=1e-9), place
        assert entry.read_bytes() != damaged, place
    written = entry.stat().st_mtime_ns
    assert make() == pytest.approx(clean, rel=1e-9)
    assert entry.stat().st_mtime_ns == written


def load_number(name, value):
    return load_or_make_arrays("numbers", name, lambda: {"x": np.array(value)})["x"]


def test_an_intact_entry_under_another_name_is_not_used(tmp_path, monkeypatch):
    keep_apart(monkeypatch, "numbers", tmp_path)
    assert (load_number("one", 1), load_number("one", 0)) == (1, 1)
    for path in list(tmp_path.iterdir()):
        path.rename(path.with_name(path.name.replace("one", "two")))
    assert load_number("two", 2) == 2


@pytest.mark.parametrize("ending", [".npz", ".crc", ".lock"])
def test_a_file_that_cannot_be_opened_costs_only_time(tmp_path, monkeypatch, ending):
    """A folder in its place stops even root, as another user's file stops everyone else."""
    keep_apart(monkeypatch, "numbers", tmp_path)
    (tmp_path / ("c1-one.npz" + ending.removeprefix(".npz"))).mkdir()
    assert load_number("one", 1) == 1
    assert not list(tmp_path.glob(".*part*"))


@pytest.mark.parametrize("make", [make_mesh, make_program])
def test_a_lock_of_another_user(tmp_path, monkeypatch, make):
    def refuse(*_, **__):
        raise PermissionError(errno.EACCES, "Permission denied")

    clean = make()
    monkeypatch.setenv("EIT_CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(filelock.FileLock, "acquire", refuse)
    assert make() == pytest.approx(clean)
