"""Recordings of the Göttingen Goe-MF II."""

import numpy as np

from eit_fenicsx.problem.measurement import Measurement
from eit_fenicsx.problem.protocol import Protocol


def read_goemf(content: bytes) -> Measurement:
    frames = np.frombuffer(content, "<f4").reshape(-1, 256)
    protocol = Protocol.standard(16, current=0.00512 * float(frames[:, 208:224].mean()))
    return Measurement(frames[:, :208].astype(float), protocol, "Goe-MF")
