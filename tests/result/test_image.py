"""An image with known values, through its pixels, files and figures."""

import dataclasses
import io
import json

import meshio
import numpy as np
import PIL.Image
import pytest
from matplotlib.tri import Triangulation
from scipy.io import loadmat, savemat

import eit_fenicsx as eit
from cases import SMALL, small_mesh
from eit_fenicsx.problem.bodies.domain import pixel_centres


@pytest.fixture(scope="module")
def image():
    """σ = 0.5 exp(2x + 5y), with x and y in m."""
    mesh = small_mesh()
    return eit.Image(
        *(mesh, SMALL, "converged", 0.5, SMALL.electrodes.impedances, 2.0, 0.01, 3, True, True),
        *(("a note",), {"prior": "tv"}, {"numpy": "2"}),
        _coefficients=np.array([[2.0, 5.0]]),
        _basis=mesh.centroids.T,
        _margins=None,
    )


@pytest.fixture(scope="module")
def segmented(image):
    """Resistive left of x = −0.05 and conductive right of x = 0.1."""
    x = image.mesh.points[:, 0]
    return dataclasses.replace(image, weight=None, _margins=np.array([-0.05 - x, x - 0.1]))


@pytest.fixture(scope="module")
def recording(image):
    return dataclasses.replace(image, _coefficients=np.array([[3.0, 0], [0, 0], [-3.0, 0]]))


@pytest.fixture(params=["image", "segmented", "recording"])
def each(request):
    return request.getfixturevalue(request.param)


def test_pixels_have_row_0_at_the_top(image, segmented):
    x, y = np.meshgrid(np.arange(-0.195, 0.2, 0.01), np.arange(0.195, -0.2, -0.01))
    inside = np.hypot(x, y) < 0.2
    expected = np.where(inside, 0.5 * np.expm1(2 * x + 5 * y), np.nan)
    assert image.pixels(40) == pytest.approx(expected, abs=0.1, nan_ok=True)
    assert np.array_equal(segmented.pixels(40), inside * ((x < -0.05) + 2 * (x > 0.1)))


def test_each_pixel_takes_the_cell_that_holds_it(image):
    find = Triangulation(*image.mesh.points.T, image.mesh.cells).get_trifinder()
    cells = find(*np.moveaxis(pixel_centres(SMALL.domain, 50), -1, 0))
    assert np.array_equal(image.pixels(50)[cells >= 0], image.change[cells[cells >= 0]])


def test_a_saved_image_opens_whole(each, tmp_path):
    each.save(tmp_path / "image.mat")
    loaded = eit.Image.load(tmp_path / "image.mat")
    for name in (field.name for field in dataclasses.fields(each) if field.name != "mesh"):
        ours, theirs = getattr(each, name), getattr(loaded, name)
        assert np.array_equal(ours, theirs) if isinstance(ours, np.ndarray) else ours == theirs
    assert np.array_equal(loaded.mesh.nodes, each.mesh.nodes)
    assert all(map(np.array_equal, loaded.mesh.electrodes, each.mesh.electrodes))


def test_matlab_can_index_the_mesh(image, tmp_path):
    image.save(tmp_path / "image.mat")
    saved = loadmat(tmp_path / "image.mat", squeeze_me=True)
    centroids = saved["points"][saved["cells"] - 1].mean(axis=1)
    assert saved["conductivity"] == pytest.approx(0.5 * np.exp(centroids @ [2, 5]))


def test_npy_holds_the_pixels(each, tmp_path):
    each.save(tmp_path / "image.npy", pixels=9)
    assert np.load(tmp_path / "image.npy") == pytest.approx(each.pixels(9), nan_ok=True)


def test_meshio_reads_the_xdmf(segmented, recording, tmp_path):
    segmented.save(tmp_path / "one.xdmf")
    read = meshio.read(tmp_path / "one.xdmf")
    assert np.array_equal(read.points[read.cells[0].data], segmented.mesh.nodes)
    assert np.array_equal(read.cell_data["segments"][0], segmented.segments)
    recording.save(tmp_path / "all.xdmf")
    with meshio.xdmf.TimeSeriesReader(tmp_path / "all.xdmf") as series:
        series.read_points_cells()
        time, _, values = series.read_data(2)
    assert (time, values["change"][0]) == (3, pytest.approx(recording.change[2]))


def test_a_foreign_a_cut_and_a_newer_file_are_refused(image, tmp_path):
    path = tmp_path / "image.mat"
    image.save(path)
    content, record = path.read_bytes(), json.loads(loadmat(path)["record"].item())
    for damaged in (content[: len(content) // 2], content[:60], b"1,2,3" * 99):
        path.write_bytes(damaged)
        with pytest.raises(eit.InputError, match="not a saved image"):
            eit.Image.load(path)
    savemat(path, {"record": json.dumps(record | {"version": 99})})
    with pytest.raises(eit.InputError, match="Upgrade"):
        eit.Image.load(path)


def test_what_an_image_lacks_is_refused(image, tmp_path):
    with pytest.raises(eit.InputError, match="segment=True"):
        _ = image.segments
    with pytest.raises(eit.InputError, match=r"eit\.plot"):
        image.save(tmp_path / "image.png")
    with pytest.raises(eit.InputError, match="frame"):
        image[1]


@pytest.mark.parametrize(("is_calibrated", "unit"), [(True, "S/m"), (False, "%")])
def test_a_change_is_drawn_about_zero_with_its_unit(image, is_calibrated, unit):
    tank, bar = eit.plot(dataclasses.replace(image, is_calibrated=is_calibrated)).axes
    assert unit in bar.get_ylabel()
    assert tank.collections[-1].norm(0.0) == 0.5
    assert [text.get_text() for text in tank.texts] == list("12345678")


def test_an_animation_shows_each_frame(recording, tmp_path):
    eit.plot(recording, tmp_path / "all.gif")
    with PIL.Image.open(tmp_path / "all.gif") as gif:
        frames = []
        for k in range(gif.n_frames):
            gif.seek(k)
            frames.append(np.asarray(gif.convert("RGB"), dtype=int))
    redness = [frame[..., 0] - frame[..., 2] for frame in frames]
    first, last = (np.nonzero(redness[k] - redness[1] > 30)[1].mean() for k in (0, 2))
    assert len(frames) == 3
    assert first > last + 100  # the rise moves from the right to the left


@pytest.mark.parametrize("frames", [1, 3])
def test_a_few_frames_are_saved_without_their_linear_map(image, frames, tmp_path):
    rng, cells = np.random.default_rng(0), len(image.mesh.cells)
    coefficients = rng.normal(size=(frames, 400))
    coefficients[1:2] = np.nan  # a frame that was lost
    basis = 0.01 * rng.normal(size=(400, cells, 2)) @ [1, 1j]
    linear = dataclasses.replace(
        image, background=0.5 + 0.1j, _coefficients=coefficients, _basis=basis
    )
    linear.save(tmp_path / "a.mat", 16)
    assert (tmp_path / "a.mat").stat().st_size < basis.nbytes / 20
    again = eit.Image.load(tmp_path / "a.mat").conductivity
    np.testing.assert_allclose(again, linear.conductivity, rtol=1e-12)
    assert np.isfinite(again).reshape(frames, -1).all(axis=1).tolist() == [1, 0, 1][:frames]


def test_a_figure_shows_itself_in_a_notebook_without_pyplot(image):
    picture = PIL.Image.open(io.BytesIO(eit.plot(image)._repr_png_()))
    assert picture.format == "PNG" and len(picture.getcolors(1 << 20)) > 100
