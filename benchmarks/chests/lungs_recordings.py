"""`ventilation` on real chests, against the peaks of their voltages' spectra and beside GREIT.

Give the folder of recordings from the EIDORS data collection, and one for pictures and pixels.
"""

import sys
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from lungs_scores import wrong_sign
from matplotlib.figure import Figure

import eit_fenicsx as eit

# The preset, the frame rate in Hz if the file's is absent or wrong, and the breaths a minute.
RECORDINGS = {
    "vivo150905_t1_001.get": ("adult", 13, 19.4),
    "vivo150905_t2_001.get": ("adult", 13, None),
    "P04P-1016.get": ("neonate", 13, 35),
    "1007_a.get": ("child", 13, 29),
    "CHB_CONV05-ref.get": ("child", 44, 50),
    "p1130122.get": ("pig", 13, 42),
    "1-control.RAW": ("pig", 1, 14.5),
    "1-injury.RAW": ("pig", 1, None),
    "4-control.RAW": ("pig", 1, None),
    "4-injury.RAW": ("pig", 1, None),
    "CHB_pig06-55.get": ("pig", 44, 619),
    "landquart_data_2014.mat": ("adult", None, None),
    "ID_SC_10_60.eit": ("adult", None, None),
}
BELTS: dict[str, dict[str, Any]] = {
    "vivo150905_t1_001.get": {"direction": "counterclockwise"},
    "vivo150905_t2_001.get": {
        "direction": "counterclockwise",
        "rings": (0, 0.05),
        "layout": "zigzag",
    },
}


def main(folder: Path, output: Path) -> None:
    shares, figure = [], Figure(figsize=(1.5 * len(RECORDINGS), 6.4), layout="constrained")
    grid = figure.subplots(4, len(RECORDINGS), subplot_kw={"xticks": [], "yticks": []})
    for column, (name, (preset, rate, expected)) in zip(grid.T, RECORDINGS.items(), strict=True):
        setup = eit.Setup.load(preset)
        model = eit.Model(
            replace(setup, electrodes=replace(setup.electrodes, **BELTS.get(name, {})))
        )
        data = eit.read(folder / name, frame_rate=rate)
        lungs, greit = (eit.ventilation(model, data, method=method) for method in ("map", "greit"))
        assert lungs.tidal is not None, f"{name}: {lungs.warnings}"
        shares.append(wrong_sign(lungs.tidal.pixels(32)))
        print(
            f"{name:24} {lungs.status:15} {lungs.breaths:4} breaths at "
            f"{lungs.breaths_per_minute or np.nan:5.1f} ({expected}), pulse "
            f"{lungs.heart_rate or np.nan:.1f}, left {lungs.left_share:.3f} "
            f"(GREIT {greit.left_share or np.nan:.3f}), wrong sign {shares[-1]:.3f}",
            *lungs.warnings,
            sep="\n    ",
        )
        lungs.save(output / f"{name}.bin")
        images = lungs.tidal, greit.tidal, lungs.pulse, lungs.resting
        for axes, image in zip(column, images, strict=True):
            if image is not None:
                pixels = image.pixels(32)
                pixels = pixels if image.is_difference else np.log(pixels / image.background)
                most = np.nanmax(np.abs(pixels))
                axes.imshow(pixels, cmap="RdBu_r", vmin=-most, vmax=most)
        column[0].set_title(Path(name).stem[:14], fontsize=9)
    for axes, label in zip(grid[:, 0], ("tidal", "GREIT", "pulse", "at rest"), strict=True):
        axes.set_ylabel(label)
    figure.savefig(output / "recordings.png")
    print(f"Median share of the wrong sign: {np.median(shares):.3f}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
