"""A live view of a rig that prints a frame a line: python live_view.py < /dev/ttyUSB0

Start it while the tank is empty, as the first frames are the reference.
"""

import sys
from contextlib import suppress
from pathlib import Path
from tempfile import TemporaryDirectory

import matplotlib.pyplot as plt
import numpy as np

import eit_fenicsx as eit

FIRST = 10  # frames that the view is prepared from


def read_frames(lines: list[bytes]) -> np.ndarray:
    """Read lines as a serial log, which leaves out stamps, banners and damaged lines."""
    with TemporaryDirectory() as folder, suppress(eit.InputError):
        (log := Path(folder, "rig.log")).write_bytes(b"".join(lines))
        return np.atleast_2d(eit.read(log).values)
    return np.empty((0, 0))


lines, opening = (line for line in sys.stdin.buffer if line.endswith(b"\n")), list[bytes]()
while len(reference := read_frames(opening)) < FIRST:
    opening.append(next(lines, b"") or sys.exit(f"The input ends before {FIRST} whole frames."))
imager = eit.LiveImager(None, reference, pixels=64)  # None: a disk
print(imager.image.status, *imager.image.warnings, sep="\n")

# Each line is read after the opening ones, which show what a whole frame looks like.
frames = (frame for line in lines for frame in read_frames([*opening, line])[len(reference) :])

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
