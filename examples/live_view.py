"""A live view of your own: python live_view.py /dev/ttyUSB0

`eit live` and `eit app` show a rig without any code. This is how to build on the same stream. The
source may also be tcp://host:port or a file, and is standard input if none is given. Start while
the tank is empty, as the first ten frames are the reference.
"""

import sys
import time

import matplotlib.pyplot as plt
import numpy as np

import eit_fenicsx as eit

figure, axes = plt.subplots()
picture = axes.imshow(np.zeros((64, 64)), cmap="RdBu_r", vmin=-1, vmax=1, extent=(-1, 1, -1, 1))
figure.colorbar(picture, label="relative change of conductivity")
plt.show(block=False)

source, next_drawing = sys.argv[1] if sys.argv[1:] else "-", 0.0
with eit.LiveStream(None, source, pixels=64) as stream:  # None: a disk
    for frame in stream:
        if frame.message:
            print(f"frame {frame.frame} is {frame.status}: {frame.message}")
        if frame.pixels is None or stream.imager is None:
            continue
        picture.set_data(change := frame.pixels / stream.imager.image.background)
        low, high = np.nanmin(change), np.nanmax(change)
        axes.set_title(f"frame {frame.frame}: from {low:+.2f} to {high:+.2f}")
        if time.monotonic() > next_drawing:  # drawing every frame would fall behind a fast rig
            figure.canvas.draw_idle()
            figure.canvas.flush_events()
            next_drawing = time.monotonic() + 0.05
figure.savefig("last-frame.png")
print(axes.get_title())
