"""A saved reconstruction matrix gives the image that Python does."""

import json
import shutil
import subprocess
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import scipy

import eit_fenicsx as eit
from cases import assert_refused, run_eit

FORMATS = Path(__file__).parents[1] / "formats"
RIG = eit.Setup(
    eit.Disk(1.0), eit.Electrodes(8, 0.35, 0.01), eit.Protocol.standard(8, current=1e-3)
)
ROD = eit.Phantom(1.0, [eit.Circle(0.3, 0.4, 0.2, 0.9)])
PROGRAM = r"""
#include "matrix.h"
#include "matrix.h"
#include <stdio.h>
int main(void)
{
    static float frame[EIT_VALUES], image[EIT_PIXELS];
    const float low[EIT_DIMENSION] = EIT_LOW;
    for (int k = 0; k < EIT_VALUES; ++k) {
        if (scanf("%f", frame + k) != 1) return 1;
    }
    eit_image(frame, image);
    for (int k = 0; k < EIT_PIXELS; ++k) printf("%.9g\n", (double)image[k]);
    return EIT_MATRIX_VERSION != 1 || low[0] > 0;
}
"""
STRICT = "-std=c99 -O2 -Wall -Wextra -Wconversion -Wdouble-promotion -pedantic -Werror"


@cache
def rig():
    """An imager, and a frame whose fourth value is always missing."""
    model = eit.Model(RIG, quality="paper")
    frames = np.array([model.simulate(ROD, noise=1e-4, seed=k) for k in range(3)])
    frames[:, 3] = np.nan
    empty = model.simulate(eit.Phantom(1.0))
    return eit.LiveImager(model, frames, reference=empty, pixels=6), frames[0]


def image_in_c(header, frame, folder):
    if not (compiler := shutil.which("cc")):
        pytest.skip("there is no C compiler")
    (folder / "matrix.h").write_bytes(header.read_bytes())
    (folder / "main.c").write_text(PROGRAM)
    subprocess.run([compiler, *STRICT.split(), "main.c", "-o", "main"], cwd=folder, check=True)
    values = " ".join(map(str, frame))
    done = subprocess.run(folder / "main", input=values, text=True, capture_output=True, check=True)
    return np.array(done.stdout.split(), float)


def test_the_header_compiles_and_gives_the_same_image(tmp_path):
    imager, frame = rig()
    imager.save_matrix(path := tmp_path / "a *" / "b.h")
    found, linear = (
        image_in_c(path, frame, tmp_path),
        imager.matrix @ np.nan_to_num(frame - imager.reference),
    )
    np.testing.assert_allclose(found, linear, atol=1e-4 * np.abs(linear).max())
    whole = np.nan_to_num(imager(frame)).ravel()  # of second order, for a contrast of a tenth
    np.testing.assert_allclose(found, whole, atol=0.06 * np.abs(whole).max())


@pytest.mark.parametrize(("name", "load"), [("m.npz", np.load), ("m.mat", scipy.io.loadmat)])
def test_arrays_hold_the_matrix_and_a_version(tmp_path, name, load):
    imager, _ = rig()
    imager.save_matrix(tmp_path / name)
    saved = load(tmp_path / name)
    np.testing.assert_array_equal(saved["matrix"], imager.matrix)
    np.testing.assert_array_equal(saved["reference"].ravel(), imager.reference)
    assert (saved["format"].item(), saved["version"].item()) == ("eit-fenicsx matrix", 1)
    with pytest.raises(eit.InputError, match=r"must end in \.npz"):
        imager.save_matrix(tmp_path / "m.txt")


def test_files_of_version_1_show_the_rod(tmp_path):
    frame = rig()[1]
    images = [image_in_c(FORMATS / "matrix-1.h", frame, tmp_path)]
    for saved in (np.load(FORMATS / "matrix-1.npz"), scipy.io.loadmat(FORMATS / "matrix-1.mat")):
        images.append(saved["matrix"] @ np.nan_to_num(frame - saved["reference"].ravel()))
    for image in images:
        assert saved["centres"][image.argmin()] == pytest.approx([0.4, 0.2], abs=1 / 6)


@pytest.mark.slow
def test_a_matrix_in_three_dimensions(tmp_path):
    electrodes = eit.Electrodes(8, 0.4, 0.01)
    model = eit.Model(eit.Setup(eit.Cylinder(1.0, 1.0), electrodes, RIG.protocol), quality="paper")
    ball = eit.Phantom(1.0, [eit.Sphere(0.3, 0.4, 0.0, 0.5, 0.9)])
    frame, empty = model.simulate(ball, noise=1e-5), model.simulate(eit.Phantom(1.0))
    imager = eit.LiveImager(model, frame, reference=empty, pixels=5)
    imager.save_matrix(tmp_path / "m.h")
    whole = np.nan_to_num(imager(frame))
    found = image_in_c(tmp_path / "m.h", frame, tmp_path).reshape(5, 5, 5)
    np.testing.assert_allclose(found, whole, atol=0.06 * np.abs(whole).max())


@pytest.mark.slow
def test_the_command(tmp_path):
    imager, frame = rig()
    np.savetxt(tmp_path / "rig.csv", [imager.reference + 0 * frame, frame], delimiter=",")
    command = [
        "matrix",
        "rig.csv",
        "--reference-frames",
        "1",
        "--pixels",
        "6",
        "--quality",
        "paper",
        "--json",
        "-o",
    ]
    assert_refused(run_eit(*command, "m.csv", cwd=tmp_path), ".npz")
    done = run_eit(*command, "m.npz", "-o", "m.h", cwd=tmp_path)
    assert json.loads(done.stdout)["values"] == 40
    saved = np.load(tmp_path / "m.npz")
    image = saved["matrix"] @ np.nan_to_num(frame - saved["reference"])
    found = image_in_c(tmp_path / "m.h", frame, tmp_path)
    np.testing.assert_allclose(found, image, atol=1e-4 * np.abs(image).max())
    assert image.min() < -0.02
