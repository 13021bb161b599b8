"""HDF5 files of other programs, whose datasets are read as a MATLAB file's arrays are.

Sciospec and EIDORS write the layout of Possner, Bulst and Adler, "HDF5-based data format for EIT
data", Conf. EIT 2023. Beside its voltages, a group `protocol` has a dataset for each electrode's
share in every drive, and one for its share in every reading.
"""

import re
from functools import partial

import numpy as np

from eit_fenicsx.files.arrays.variables import Variables, check_frame_count, read_variables
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.storage.matlab import hdf5_arrays

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_PATTERN = re.compile(r"(.*\.protocol)\.(Stim\.I|Meas\.V)\.(\d{1,3})\([AV]\)")
_TIMES = re.compile(r"\.Time\.(Meas|Frame)\(s\)$")


@register_reader(Evidence.SIGNATURE, lambda s: s.start.startswith(SIGNATURE), has_variables=True)
def read_hdf5(source: DataFile) -> Measurement:
    """Read the voltages among the datasets. `variable` is a path, as in /data/v or data.v."""
    variable = source.variable and source.variable.strip("/").replace("/", ".")
    arrays = hdf5_arrays(source.stream, partial(check_frame_count, variable))
    renamed = {_TIMES.sub(".time(s)", name): array for name, array in arrays.items()}
    return read_variables(_convert_protocols(renamed), "HDF5", variable)


def _convert_protocols(arrays: Variables) -> Variables:
    """Replace each group `protocol` by an EIDORS stimulation and its frequency."""
    groups: dict[str, dict[str, Variables]] = {}
    for name, array in arrays.items():
        if match := _PATTERN.fullmatch(name):
            groups.setdefault(match[1], {}).setdefault(match[2], {})[match[3].zfill(3)] = array
    found = {name: a for name, a in arrays.items() if not name.startswith(tuple(groups))}
    for group, parts in groups.items():
        shapes = {(len(part), *a.shape) for part in parts.values() for a in part.values()}
        if len(parts) != 2 or len(shapes) != 1 or len(shapes.pop()) != 2:
            continue  # a single channel, such as an ECG
        drives, measures = (
            np.column_stack([parts[kind][k] for k in sorted(parts[kind])])
            for kind in ("Stim.I", "Meas.V")
        )
        starts = np.flatnonzero((drives[1:] != drives[:-1]).any(axis=1)) + 1
        blocks = zip(np.split(drives, starts), np.split(measures, starts), strict=True)
        for k, (drive, measure) in enumerate(blocks if len(drives) else (), start=1):
            found[f"{group}({k}).stim_pattern"] = drive[0]
            found[f"{group}({k}).meas_pattern"] = measure
        if len(hertz := np.unique(arrays.get(f"{group}.Stim.I.freq(Hz)", []))) == 1:
            found[f"{group}.freq(Hz)"] = hertz.squeeze()
    return found
