"""A live view of a rig that prints a frame a line: python live_view.py < /dev/ttyUSB0

Start it while the tank is empty, as the first frames are the reference.
"""

import re
import sys
from itertools import islice

import matplotlib.pyplot as plt
import numpy as np

import eit_fenicsx as eit

VALUES, FIRST = 208, 10  # in a frame, and the frames that it is prepared from
NUMBER = rb"[-+]?\d*\.?\d+(?:[eE][-+]?\d+)?"

# A label or a time stamp may come first. Banners and lines that were cut off have too few numbers.
lines = (re.findall(NUMBER, line) for line in sys.stdin.buffer if line.endswith(b"\n"))
frames = (np.array(numbers[-VALUES:], float) for numbers in lines if len(numbers) >= VALUES)

imager = eit.LiveImager(None, list(islice(frames, FIRST)), pixels=64)  # None: a disk
print(imager.image.status, *imager.image.warnings, sep="\n")

figure, axes = plt.subplots()
picture = axes.imshow(np.zeros((64, 64)), cmap="RdBu_r", vmin=-1, vmax=1, extent=(-1, 1, -1, 1))
figure.colorbar(picture, label="relative change of conductivity")
plt.show(block=False)
for count, frame in enumerate(frames, start=1):
    picture.set_data(change := imager(frame) / imager.image.background)
    axes.set_title(f"frame {count}: from {np.nanmin(change):+.2f} to {np.nanmax(change):+.2f}")
    figure.canvas.draw_idle()
    figure.canvas.flush_events()
figure.savefig("last-frame.png")
print(axes.get_title())
