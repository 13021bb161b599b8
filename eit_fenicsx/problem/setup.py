"""A whole experiment."""

from collections.abc import Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any, Self

from eit_fenicsx.errors import InputError
from eit_fenicsx.problem.conventions import Conventions
from eit_fenicsx.problem.domain import Domain
from eit_fenicsx.problem.electrodes import Electrodes
from eit_fenicsx.problem.imported import Imported
from eit_fenicsx.problem.protocol import Protocol
from eit_fenicsx.problem.setup_file import DOMAINS, parse_setup
from eit_fenicsx.storage.atomic import PathLike
from eit_fenicsx.storage.reading import decode, naming, read_bytes

PRESETS = {path.stem: path for path in sorted((Path(__file__).parent / "presets").glob("*.toml"))}
DEFAULT = "paper"


@dataclass(frozen=True)
class Setup:
    """A domain, its electrodes and a protocol. Vary one with `dataclasses.replace`."""

    domain: Domain
    electrodes: Electrodes
    protocol: Protocol

    def __post_init__(self) -> None:
        for name, kind in (("domain", Domain), ("electrodes", Electrodes), ("protocol", Protocol)):
            if not isinstance(value := getattr(self, name), kind):
                raise InputError(
                    f"A Setup takes a domain such as Disk, then Electrodes, then a Protocol. Its "
                    f"{name} is {value!r:.40}."
                )
        self.domain._patches(self.electrodes)
        if self.protocol.electrodes != self.electrodes.count:
            raise InputError(
                f"The protocol is for {self.protocol.electrodes} electrodes but the setup has "
                f"{self.electrodes.count}. Use the setup of the rig that took the data."
            )

    @classmethod
    def load(cls, source: PathLike) -> Self:
        """The preset `paper`, `kit4` or `ktc2023`, a TOML file, or an EIDORS model.

        Of several models in a file, "models.mat:name" picks one.
        """
        path = PRESETS.get(str(source).lower(), Path(source))
        if ".mat" in path.name.lower() and path.suffix.lower() != ".toml":
            from eit_fenicsx.files.eidors_model import read_setup

            return cls(*read_setup(path))
        if not path.suffix and len(path.parts) <= 1 and not path.is_file():
            raise InputError(
                f"Unknown setup '{source}'. Give the path of a TOML file or one of: "
                f"{', '.join(PRESETS)}."
            )
        text = decode(read_bytes(path, limit=1 << 24), str(source))
        with naming(source):
            domain, electrodes, protocol = parse_setup(text, path.parent, _domain_of_mesh)
        if path == PRESETS[DEFAULT]:
            protocol = protocol._as(replace(protocol._conventions, is_placeholder=True))
        return cls(domain, electrodes, protocol)

    @property
    def _document(self) -> dict[str, Any]:
        """Plain lists and numbers, for the files that carry their setup."""
        electrodes = {k: v for k, v in asdict(self.electrodes).items() if v is not None}
        protocol = {k: getattr(self.protocol, k).tolist() for k in ("drives", "measures", "pairs")}
        document = {"domain": self.domain._document, "electrodes": electrodes, "protocol": protocol}
        stated = asdict(replace(self.protocol._conventions, is_placeholder=None))
        return document | {"conventions": {k: v for k, v in stated.items() if v not in (None, ())}}

    @classmethod
    def _from_document(cls, document: Mapping[str, Any]) -> Self:
        fields = dict(document["domain"])
        domain = (DOMAINS | {Imported.kind: Imported})[fields.pop("shape")](**fields)
        stated = Conventions.checked(**document.get("conventions", {}))
        protocol = Protocol(**document["protocol"], _conventions=stated)
        return cls(domain, Electrodes(**document["electrodes"]), protocol)


def _domain_of_mesh(path: Path) -> Imported:
    from eit_fenicsx.mesh.mesh import Mesh

    return Mesh.load(path)._domain
