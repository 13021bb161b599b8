"""The options that several commands share, and the model that they describe."""

import logging
from collections.abc import Callable
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Annotated, Any

from typer import Context, Option

import eit_fenicsx as eit
from eit_fenicsx.cli.report import PICTURES
from eit_fenicsx.errors import InputError
from eit_fenicsx.storage.atomic import check_writable
from eit_fenicsx.storage.ledger import check_outputs_spare_inputs

log = logging.getLogger(__name__)


Setup = Annotated[
    str,
    Option(
        metavar="S",
        help="paper, kit4, ktc2023, adult, child, neonate, pig, a TOML file or an EIDORS model.",
    ),
]
Quality = Annotated[str, Option(metavar="Q", help="The mesh's quality: paper, default or fine.")]
Backend = Annotated[
    str | None, Option(metavar="B", help="fenicsx or jax. Default: fenicsx, if it is installed.")
]
Device = Annotated[str, Option(metavar="D", help="cpu, or gpu with the JAX backend.")]
Noise = Annotated[float, Option(help="The noise, relative to the data's root mean square.")]
StatedNoise = Annotated[
    float | None,
    Option(help="The noise, relative to the data's root mean square. Default: estimated."),
]
Iterations = Annotated[int, Option(help="The most steps of Levenberg-Marquardt.")]
Slice = Annotated[
    list[str] | None,
    Option(
        "--slice", metavar="AXIS=M", help="A plane for a 3D picture, as z=0.1. May be repeated."
    ),
]
Seed = Annotated[int, Option(min=0, max=2**32, help="The seed of the random numbers.")]
Json = Annotated[bool, Option("--json", help="Print one JSON object and nothing else.")]
SetupAndFigure = Annotated[
    list[Path] | None,
    Option("--output", "-o", help="The new setup, .toml; its figure, .png. May be repeated."),
]


def is_given(context: Context, name: str) -> bool:
    """Tell whether the user gave an option, even if with its default value."""
    source = context.get_parameter_source(name)
    return source is not None and source.name != "DEFAULT"


def chosen_backend(backend: str | None, device: str = "cpu") -> str:
    """Return the backend that was asked for, or else the one that suits the device."""
    from eit_fenicsx.backend.registry import default_backend

    if backend is None and default_backend() == "jax":
        log.warning("DOLFINx is not installed, so the backend is JAX.")
    return backend or ("jax" if device.lower() == "gpu" else default_backend())


@dataclass(frozen=True)
class MeshOptions:
    quality: Quality = "default"
    mesh: Annotated[Path | None, Option(help="A mesh to use: Gmsh, EIDORS, VTK, PLY, ...")] = None
    order: Annotated[
        int | None, Option(help="The element order, 1 to 3. Default: the quality's.")
    ] = None
    device: Device = "cpu"

    def build(self, setup: "eit.Setup", backend: str | None, **solver: Any) -> "eit.Model":
        """Build the model of a setup, on the given mesh or a generated one."""
        from eit_fenicsx.setup.on_mesh import load_mesh_for

        mesh = None if self.mesh is None else load_mesh_for(setup, self.mesh)
        check_outputs_spare_inputs()  # all inputs are read by now, and no time is spent yet
        solver |= {"quality": self.quality, "order": self.order, "device": self.device}
        return eit.Model(setup, chosen_backend(backend, self.device), mesh=mesh, **solver)


@dataclass(frozen=True)
class ModelOptions(MeshOptions):
    backend: Backend = None
    preconditioner: Annotated[
        str, Option(metavar="P", help="cholesky, gamg, or auto (by size).")
    ] = "auto"
    petsc_option: Annotated[
        list[str] | None, Option(metavar="NAME=VALUE", help="For PETSc, as in ksp_rtol=1e-12.")
    ] = None

    def model_for(self, setup: "eit.Setup", data: "eit.Measurement") -> "eit.Model":
        """Build the model, with a 3D mesh graded to the electrodes that the data's patterns use."""
        from eit_fenicsx.model.variants import with_protocol

        own = data.protocol
        if setup.domain.dim == 2 or own is None or own.electrodes != setup.electrodes.count:
            return self.model(setup)
        if own == setup.protocol:  # but only the setup's says which electrodes are excluded
            return self.model(setup)
        return with_protocol(self.model(replace(setup, protocol=own)), setup.protocol)

    def model(self, setup: "eit.Setup") -> "eit.Model":
        pairs = (option.partition("=") for option in self.petsc_option or [])
        petsc = {name.strip(): value.strip() or None for name, _, value in pairs}
        return self.build(
            setup, self.backend, preconditioner=self.preconditioner, petsc_options=petsc
        )


def numbers(
    option: str, text: str, form: str, count: int | None = None, read: Callable[[str], Any] = float
) -> list[Any]:
    """Parse the comma-separated numbers of an option. A refusal shows their expected `form`."""
    try:
        values = [read(word) for word in text.replace("\u2212", "-").split(",")]
    except InputError:
        raise
    except ValueError:
        values = []
    if not values or count not in (None, len(values)):
        raise InputError(
            f"{option} takes {form}, not {text!r}. Separate numbers with commas, and write "
            "decimals with a point."
        )
    return values


def setup_and_figure(output: list[Path] | None) -> list[Path]:
    """Check the paths of a `SetupAndFigure`, and add a figure beside the setup if none is named."""
    paths = list(dict.fromkeys(output or []))
    if paths and all(path.suffix.lower() == ".toml" for path in paths):
        paths.append(paths[0].with_suffix(".png"))
    for path in paths:
        check_output(path, ".toml", *PICTURES)
    return paths


def check_output(path: Path, *endings: str) -> None:
    """Refuse an output path that cannot be written, or has none of these endings."""
    check_writable(path)
    if path.suffix.lower() not in endings:
        raise InputError(f"The output {path} must end in {' or '.join(endings)}. Rename it.")
