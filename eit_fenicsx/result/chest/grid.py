"""The grid of a chest's images, and its regions of interest."""

import numpy as np

# Pixels a side, over the chest's bounding box, as clinical devices have them.
PIXELS = 32

_rows, _columns = np.indices((PIXELS, PIXELS))
# The subject's two sides, and four layers of equal height from the front to the back.
SIDES = {"right": _columns < PIXELS // 2, "left": _columns >= PIXELS // 2}
LAYERS = {
    name: 4 * _rows // PIXELS == k
    for k, name in enumerate(("ventral", "midventral", "middorsal", "dorsal"))
}
REGIONS = SIDES | LAYERS
QUADRANTS = {
    f"{half}_{side}": mask & ((_rows < PIXELS // 2) == (half == "ventral"))
    for half in ("ventral", "dorsal")
    for side, mask in SIDES.items()
}
