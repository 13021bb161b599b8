"""The setup in an EIDORS model: its mesh, contact impedances and patterns."""

import logging
from pathlib import Path

import numpy as np

from eit_fenicsx.errors import InputError
from eit_fenicsx.mesh.formats.eidors import Arrays, mesh_of, numeric_field, opened_model, structs
from eit_fenicsx.mesh.mesh import Mesh, domain_of
from eit_fenicsx.problem.acquisition.patterns import stimulation_protocol
from eit_fenicsx.problem.acquisition.protocol import Protocol
from eit_fenicsx.problem.bodies.imported import Imported, electrodes_on
from eit_fenicsx.problem.electrodes import Electrodes

log = logging.getLogger(__name__)


def read_setup(source: Path) -> tuple[Imported, Electrodes, Protocol]:
    with opened_model(source) as model:
        domain = domain_of(mesh_of(model, Mesh))
        z = [numeric_field(electrode, "z_contact") for electrode in structs(model, "electrode")]
        electrodes = electrodes_on(domain, np.concatenate([np.ravel(value) for value in z]))
        return domain, electrodes, _protocol(model, electrodes.count)


def _protocol(model: Arrays, electrodes: int) -> Protocol:
    if not (patterns := structs(model, "stimulation")):
        log.warning("The model has no stimulation, so adjacent pairs at 1 A are assumed.")
        return Protocol.standard(electrodes, include_driven=electrodes < 4)
    drives = [np.ravel(numeric_field(pattern, "stim_pattern")) for pattern in patterns]
    measures = [np.atleast_2d(numeric_field(pattern, "meas_pattern")) for pattern in patterns]
    if any(rows.shape[-1] != electrodes or rows.ndim > 2 for rows in (*drives, *measures)):
        raise InputError(f"Each pattern must span the model's {electrodes} electrodes. Correct it.")
    return stimulation_protocol(drives, measures)
