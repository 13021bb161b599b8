"""`ventilation` on real chests, against the peaks of their voltages' spectra.

Give the folder of recordings from the EIDORS data collection, and one for pictures and pixels.
"""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
from lungs_scores import wrong_sign

import eit_fenicsx as eit

# The preset, the frame rate in Hz if the file's is absent or wrong, and the breaths a minute.
RECORDINGS = {
    "vivo150905_t1_001.get": ("adult", 13, 19.4),
    "P04P-1016.get": ("neonate", 13, 35),
    "1007_a.get": ("adult", 13, 29),
    "p1130122.get": ("pig", 13, 42),
    "1-control.RAW": ("pig", 1, 14.5),
    "1-injury.RAW": ("pig", 1, None),
    "CHB_pig06-55.get": ("pig", 44, 619),
    "landquart_data_2014.mat": ("adult", None, None),
    "ID_SC_10_60.eit": ("adult", None, None),
}
COUNTERCLOCKWISE = {"vivo150905_t1_001.get"}


def main(folder: Path, output: Path) -> None:
    shares = []
    for name, (preset, rate, expected) in RECORDINGS.items():
        setup = eit.Setup.load(preset)
        if name in COUNTERCLOCKWISE:
            belt = replace(setup.electrodes, direction="counterclockwise")
            setup = replace(setup, electrodes=belt)
        lungs = eit.ventilation(eit.Model(setup), eit.read(folder / name, frame_rate=rate))
        assert lungs.tidal is not None, f"{name}: {lungs.message}"
        shares.append(wrong_sign(lungs.tidal.pixels(32)))
        print(
            f"{name:24} {lungs.status:15} {lungs.breaths:4} breaths at "
            f"{lungs.breaths_per_minute or np.nan:5.1f} ({expected}), pulse "
            f"{lungs.heart_rate or np.nan:.1f}, left {lungs.left_share:.3f}, "
            f"wrong sign {shares[-1]:.3f}"
        )
        eit.plot(lungs, output / f"{name}.png")
        lungs.save(output / f"{name}.bin")
    print(f"Median share of the wrong sign: {np.median(shares):.3f}")


if __name__ == "__main__":
    main(*map(Path, sys.argv[1:]))
