"""The readers of MATLAB and NumPy files, which differ only in how their arrays are stored."""

import re
from functools import partial

from eit_fenicsx.errors import InputError
from eit_fenicsx.files.arrays import npy
from eit_fenicsx.files.arrays.variables import check_frame_count, read_variables
from eit_fenicsx.files.registry import DataFile, Evidence, register_reader
from eit_fenicsx.problem.acquisition.measurement import Measurement
from eit_fenicsx.storage import matlab


@register_reader(Evidence.SIGNATURE, lambda s: matlab.is_matlab(s.start), has_variables=True)
def read_matlab(source: DataFile) -> Measurement:
    arrays = matlab.matlab_arrays(source.stream, partial(check_frame_count, source.variable))
    return read_variables(arrays, "MATLAB", source.variable)


# After workbooks and zipped frames, which are ZIP archives as an .npz file is.
@register_reader(Evidence.HEADER, lambda source: npy.is_numpy(source.start), has_variables=True)
def read_numpy(source: DataFile) -> Measurement:
    arrays = npy.numpy_arrays(source.stream, partial(check_frame_count, source.variable))
    return read_variables(arrays, "NumPy", source.variable)


def is_pickle(source: DataFile) -> bool:
    return bool(re.match(rb"\x80[\x02-\x05][\x95\]}(c]", source.start))


@register_reader(Evidence.SIGNATURE, is_pickle)
def refuse_pickle(source: DataFile) -> Measurement:
    raise InputError("It is a pickle, which could run any code. Save it with numpy.save.")
