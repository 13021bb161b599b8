"""Absolute images of the ACT3 chest phantom against its known conductivities.

Give the path of ACT2000r.txt (Isaacson, Mueller, Newell, Siltanen, IEEE TMI 23 (2004) 821).
"""

import sys

import numpy as np

import eit_fenicsx as eit
from eit_fenicsx.problem.bodies.domain import pixel_centres

SETUP = eit.Setup(
    eit.Disk(0.15, depth=0.016),
    eit.Electrodes(32, 0.025, 1e-3, first_angle=360 / 32),
    eit.Protocol.standard(32, "trigonometric", "electrodes", 2e-4),
)
HEART, LUNG = 0.75 / 0.424, 0.24 / 0.424  # over the saline's


def organs(image: eit.Image) -> dict[str, np.ndarray]:
    """Each organ's pixels over the saline's, which is the median next to the wall.

    An organ is where the image is nearer to its known conductivity than to the saline's.
    """
    points = pixel_centres(SETUP.domain, 256) / SETUP.domain.scale
    radius, sigma = np.linalg.norm(points, axis=2), image.pixels()
    ratio = sigma / np.nanmedian(sigma[radius > 0.9])
    lungs, is_left = ratio < (1 + LUNG) / 2, points[..., 0] < 0
    regions = {"heart": ratio > (1 + HEART) / 2, "lung at −x": lungs & is_left}
    return {name: ratio[r] for name, r in (regions | {"lung at +x": lungs & ~is_left}).items()}


def main() -> None:
    model, data = eit.Model(SETUP), eit.read(sys.argv[1])
    for prior in ("smoothness", "noser", "tv"):
        image = eit.image(model, data, prior=prior)
        print(f"{prior}: {image.status}")
        for (name, ratios), known in zip(organs(image).items(), (HEART, LUNG, LUNG), strict=True):
            extreme = ratios.max() if known > 1 else ratios.min()
            print(f"  {name}: mean {ratios.mean():.2f}, extreme {extreme:.2f}, known {known:.2f}")


if __name__ == "__main__":
    main()
