"""What a release promises: its names, arguments and flags, and that its files open."""

import inspect
import json
from dataclasses import fields, is_dataclass
from functools import cached_property
from importlib import import_module
from importlib.util import find_spec
from pathlib import Path

import h5py
import numpy as np
import pytest
import typer

import eit_fenicsx as eit
from cases import relative
from eit_fenicsx.cli.dispatch import app
from eit_fenicsx.setup.document import setup_of
from eit_fenicsx.studies.dataset import describe

HERE = Path(__file__).parent
FORMATS = HERE / "formats"
TORCH, HAS_TORCH = "eit_fenicsx.torch", bool(find_spec("torch"))
# What each stored file was made from.
RIG = eit.Setup(
    eit.Disk(1.0), eit.Electrodes(8, 0.35, 0.01), eit.Protocol.standard(8, current=1e-3)
)
TRUTH = eit.Phantom(1.0, [eit.Circle(0.3, 0.4, 0.2, 2.0)])


def arguments(name, function):
    """One line an argument, so that adding one changes no other line."""
    yield name
    for k, p in enumerate(inspect.signature(function).parameters.values()):
        if p.name != "self" and not p.name.startswith("_"):
            place = {p.KEYWORD_ONLY: "", p.VAR_KEYWORD: "**"}.get(p.kind, f"{k}: ")
            yield f"{name}({place}{p.name}{'' if p.default is p.empty else f'={p.default!r}'})"


def members(name, kind):
    own = {field.name for field in fields(kind)} if is_dataclass(kind) else set()
    for member in own | {m for m in dir(kind) if not hasattr(Exception, m)}:
        value = inspect.getattr_static(kind, member, None)
        if member.startswith("_") or member in (
            "block_variable",
            "clear_block_variable",
            "create_block_variable",
        ):
            continue
        if isinstance(value, property | cached_property) or not callable(getattr(kind, member, 0)):
            yield f"{name}.{member}"
        else:
            yield from arguments(f"{name}.{member}", getattr(kind, member))


def surface():
    for package in ("eit_fenicsx", "eit_fenicsx.adjoint", "jax_backend", *[TORCH] * HAS_TORCH):
        module = import_module(package)
        for name in module.__all__:
            value, path = getattr(module, name), f"{package}.{name}"
            # Results and errors are made by us, so how they are constructed is not public.
            is_ours = name in (
                "Fit",
                "Image",
                "Ventilation",
                "Comparison",
                "Period",
                "Titration",
                "Design",
                "Calibration",
                "Track",
                "LiveFrame",
            ) or name.endswith("Error")
            yield from [path] if is_ours else arguments(path, value)
            yield from members(path, value) if inspect.isclass(value) else ()
    for name, command in typer.main.get_command(app).commands.items():
        for option in command.params:
            default = "" if option.default is None else f" = {option.default}"
            yield from (f"eit {name} {flag}{default}" for flag in option.opts)


@pytest.mark.skipif(not find_spec("pyadjoint"), reason="pyadjoint is not installed")
def test_the_public_surface_is_pinned():
    pinned, present = set((HERE / "surface.txt").read_text("utf-8").splitlines()), set(surface())
    pinned = {line for line in pinned if HAS_TORCH or not line.startswith(TORCH)}
    assert not pinned - present, "A released name, argument or flag is gone or has changed."
    assert not present - pinned, (
        "This becomes public for good. If that is meant, add it to the list."
    )


@pytest.mark.parametrize("name", ["fit-1.json", "fit-1.mat"])
def test_a_stored_fit(name):
    fit = eit.Fit.load(FORMATS / name)
    assert (fit.status, fit.setup, fit.versions["eit-fenicsx"]) == ("converged", RIG, "0.1.0")
    assert fit.phantom.parameters == pytest.approx(TRUTH.parameters, rel=1e-3)
    assert fit.history[-1].phantom.names == TRUTH.names
    assert relative(fit.predicted, fit.data) == pytest.approx(fit.relative_residual, rel=1e-3)


def test_a_stored_setup_mesh_and_voltages():
    setup, mesh = eit.Setup.load(FORMATS / "setup-1.toml"), eit.Mesh.load(FORMATS / "mesh.msh")
    assert setup == RIG
    expected = eit.Model(setup, mesh=mesh).simulate(TRUTH)
    assert relative(eit.read(FORMATS / "voltages-1.csv").values, expected) < 1e-9


def test_a_stored_setup_with_channels():
    channels = eit.Setup.load(FORMATS / "setup-4-channels.toml").channels
    assert channels == eit.Channels([1.01, 0.99, 1, 1], sink_resistances=[0.5, 0, 0, -0.25])


def test_a_stored_setup_of_a_box_with_a_probe_and_a_layer():
    setup = eit.Setup.load(FORMATS / "setup-5.toml")
    assert (setup.domain, setup.electrodes.placement[2]) == (eit.Box([0.3, 0.2, 0.1]), "inside")
    assert setup.regions == (eit.Region("gel", 0.2, eit.Layer(top=0.03)),)


def test_a_stored_image():
    image = eit.Image.load(FORMATS / "image-1.mat")
    assert (image.status, image.setup, image.is_difference) == ("converged", RIG, True)
    assert image.mesh.centroids[image.change.argmax()] == pytest.approx([0.4, 0.2], abs=0.25)


def test_a_stored_complex_setup_and_dataset():
    setup = eit.Setup.load(FORMATS / "setup-3.toml")
    assert (setup.electrodes.impedances[0], setup.regions[0].conductivity) == (
        0.01 - 0.02j,
        0.3 + 0.1j,
    )
    assert describe(FORMATS / "dataset-2.h5")["version"] == 2
    with h5py.File(FORMATS / "dataset-2.h5") as file:
        assert setup_of(json.loads(file.attrs["setup"])) == setup
        template = eit.Phantom(1.0, TRUTH.shapes)
        phantom = template.with_parameters([*file["shapes"][1, 0], file["background"][1]])
        expected = eit.Model(setup, mesh=eit.Mesh.load(FORMATS / "mesh.msh")).simulate(phantom)
        assert relative(file["voltages"][1], expected) < 1e-9


def test_a_stored_dataset():
    assert describe(FORMATS / "dataset-1.h5")["cases"] == 2
    with h5py.File(FORMATS / "dataset-1.h5") as file:
        phantom = eit.Phantom(file["background"][1], [eit.Circle(*file["shapes"][1, 0])])
        expected = eit.Model(RIG, mesh=eit.Mesh.load(FORMATS / "mesh.msh")).simulate(phantom)
        assert np.allclose(file["voltages"][1], expected, rtol=1e-9, atol=0)


def test_a_stored_recording_of_proportional_changes():
    image = eit.Image.load(FORMATS / "image-2-greit.mat")
    assert (image.options["method"], image.frame_rate, image.times.tolist()) == (
        "greit",
        10,
        [0, 0.1],
    )
    assert image.change[1] == pytest.approx(image.change[0] / 2)  # as its data were
    assert image.mesh.centroids[image.change[0].argmax()] == pytest.approx([0.4, 0.2], abs=0.25)


def test_stored_admittivities():
    fit, image = (
        eit.Fit.load(FORMATS / "fit-2.json"),
        eit.Image.load(FORMATS / "image-2-complex.mat"),
    )
    assert (fit.frequencies.tolist(), fit.covariance.shape) == ([1e3, 1e4], (10, 10))
    assert fit.spectra == pytest.approx(
        np.array([[2 + 0.2j, 1 + 0.1j], [2 + 1j, 1 + 0.2j]]), rel=1e-3
    )
    assert image.background == pytest.approx(1 + 0.2j, rel=1e-3)
    assert image.mesh.centroids[image.change.imag.argmax()] == pytest.approx([0.4, 0.2], abs=0.25)


def test_a_stored_field_and_a_stored_shape_of_the_user():
    field = eit.Fit.load(FORMATS / "fit-3-field.json").phantom  # 1 + 0.3 x + 0.1 y
    assert field.values["slopes"] == pytest.approx([0.3, 0.1], rel=1e-3)
    assert field.conductivity([0.5, -0.5]) == pytest.approx(1.1, rel=1e-3)
    (shape,) = eit.Fit.load(FORMATS / "fit-3-shape.mat").phantom.shapes
    assert (shape.kind, shape.side) == ("square", pytest.approx(0.5, rel=1e-3))
    assert np.ptp(shape.outline, axis=0) == pytest.approx([0.5, 0.5], rel=1e-3)
