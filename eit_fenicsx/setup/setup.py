"""A whole experiment."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from pathlib import Path
from typing import Self

from eit_fenicsx.arrays import Number
from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.formats.eidors import is_model_path
from eit_fenicsx.mesh.shares import with_boundary
from eit_fenicsx.problem.acquisition.channels import Channels, check_channels
from eit_fenicsx.problem.acquisition.protocol import Protocol, conventions, restate_protocol
from eit_fenicsx.problem.bodies.anatomies import ANATOMIES
from eit_fenicsx.problem.bodies.domain import (
    Domain,
    bound_by_electrodes,
    given_mesh,
    has_outline,
    move_to_wall,
    patches,
)
from eit_fenicsx.problem.bodies.planar import check_flat
from eit_fenicsx.problem.checks import choice, passive
from eit_fenicsx.problem.electrodes import Electrodes, is_two_plane_belt
from eit_fenicsx.problem.interior.region import Region, checked_regions
from eit_fenicsx.setup.eidors import read_setup
from eit_fenicsx.setup.toml_file import parse_setup
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import decode, naming, read_bytes

PRESETS = {path.stem: path for path in sorted((Path(__file__).parent / "presets").glob("*.toml"))}
DEFAULT = "paper"


@dataclass(frozen=True)
class Setup:
    """A `domain`, its `electrodes` and a `protocol`. Vary one with `dataclasses.replace`.

    With an `anatomy`, "adult", "child", "neonate" or "pig", the domain is a chest's plane at the
    belt, with the front at +y and the subject's left at +x. Difference images then allow for its
    organs, and the electrodes may lie in two `rings`, as a zigzag or a square.

    `regions` have known conductivities, and later ones cover earlier ones. A phantom's background
    holds outside them, and its shapes lie on top. If the `background` round them is stated too, in
    S/m, fits and images keep the regions' ratios to it, and take the level from the data.

    The instrument's `channels` act on simulated values, and are taken out of measured ones.
    """

    domain: Domain
    electrodes: Electrodes
    protocol: Protocol
    _: KW_ONLY
    anatomy: str | None = None
    regions: Sequence[Region] = ()
    background: Number | None = None
    channels: Channels | None = None

    def __post_init__(self) -> None:
        for name, kind in (("domain", Domain), ("electrodes", Electrodes), ("protocol", Protocol)):
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(
                    f"A Setup takes a domain such as Disk, then Electrodes, then a Protocol. Its "
                    f"{name} is {value!r:.40}."
                )
        if self.anatomy is not None:
            object.__setattr__(self, "anatomy", choice("anatomy", self.anatomy, ANATOMIES))
            if self.domain.dim != 2:
                raise InputError(
                    "An anatomy needs the belt's plane as its domain. Give a 2D outline."
                )
        elif has_outline(self.domain) and is_two_plane_belt(self.electrodes):
            check_flat(self.domain, self.electrodes)
        object.__setattr__(self, "domain", bound_by_electrodes(self.domain, self.electrodes))
        regions = checked_regions(self.regions, self.domain)
        if (mesh := given_mesh(self.domain)) is not None:
            regions = tuple(with_boundary(region, mesh) for region in regions)
        object.__setattr__(self, "regions", regions)
        if self.background is not None:
            background = passive("The background conductivity", self.background, "S/m")
            object.__setattr__(self, "background", background)
        if self.channels is not None:
            check_channels(self.channels, self.electrodes.count)
        patches(self.domain, self.electrodes)
        object.__setattr__(self, "electrodes", move_to_wall(self.domain, self.electrodes))
        if self.protocol.electrodes != self.electrodes.count:
            raise InputError(
                f"The protocol is for {self.protocol.electrodes} electrodes but the setup has "
                f"{self.electrodes.count}. Use the setup of the rig that took the data."
            )

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """Load the `source`: a preset's name, a TOML file, or an EIDORS model.

        The presets are the tanks `paper`, `kit4` and `ktc2023`, and the chests `adult`, `child`,
        `neonate` and `pig`. Of several models in a file, "models.mat:name" picks one.
        """
        path = PRESETS.get(str(source).lower(), Path(source))
        if is_model_path(path):
            return cls(*read_setup(path))
        if not path.suffix and len(path.parts) <= 1 and not path.is_file():
            raise InputError(
                f"Unknown setup '{source}'. Give the path of a TOML file or one of: "
                f"{', '.join(PRESETS)}."
            )
        text = decode(read_bytes(path, limit=1 << 24), str(source))
        with naming(source):
            setup = cls(**parse_setup(text, path.parent))
        if path not in [PRESETS[name] for name in (DEFAULT, *ANATOMIES)]:
            return setup
        stated = replace(conventions(setup.protocol), is_placeholder=True)
        return replace(setup, protocol=restate_protocol(setup.protocol, stated))
