"""The breaths marked in `.bin` files of ours, against those that eitprocessing finds in them.

Give the files. It needs eitprocessing, and not this project.
"""

import sys
from importlib import import_module

import numpy as np

loading = import_module("eitprocessing.datahandling.loading")
detection = import_module("eitprocessing.features.breath_detection")

for path in sys.argv[1:]:
    sequence = loading.load_eit_data(path, vendor="draeger")
    ours = np.array(sequence.sparse_data["maxvalues_(draeger)"].time)
    if len(ours) < 2:
        continue
    period = np.median(np.diff(ours))
    # Its default shortest breath, 2/3 s, is longer than an oscillator's.
    detector = detection.BreathDetection(minimum_duration=min(2 / 3, period / 2))
    breaths = detector.find_breaths(sequence.continuous_data["global_impedance_(raw)"]).values
    theirs = np.array([breath.middle_time for breath in breaths])
    matched = (np.abs(theirs[:, None] - ours).min(axis=1) < period / 3).sum()
    print(f"{path}: we find {len(ours)}, it finds {len(theirs)}, and {matched} are the same")
