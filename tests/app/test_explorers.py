"""Each kind of result in the browser, against Python's own numbers."""

import io
import json
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest
from matplotlib import colormaps

import eit_fenicsx as eit
from app_figures import find_on_screen, read_numbers, read_table
from browser import DOWN, UP, wait_for
from cases import CAN, SMALL, TWO_CIRCLES, shared, small_mesh
from eit_fenicsx.mesh.interpolation import locate
from eit_fenicsx.result import calibration, fit, image, ventilation

pytestmark = pytest.mark.slow

BOUNDS, PLAN = SMALL.domain.bounds, "#section-z"
EMPTY = eit.Phantom(0.5)


@pytest.fixture(scope="module")
def model():
    return eit.Model(SMALL, mesh=small_mesh("default"))


@pytest.fixture(scope="module")
def frames(model):
    return model.simulate(TWO_CIRCLES, noise=1e-4, seed=0), model.simulate(EMPTY)


@pytest.fixture(scope="module")
def picture(model, frames):
    return eit.image(model, frames[0], reference=frames[1])


@pytest.fixture
def show(app, browser):
    """Put a result into the work folder as a job leaves it, and open its page."""
    kinds = {
        eit.Image: ("image", "image.mat", image.summary),
        eit.Fit: ("fit", "fit.json", fit.summary),
        eit.Calibration: ("calibrate", "calibrated.toml", calibration.summary),
        eit.Ventilation: ("lungs", "report.html", ventilation.summary),
    }

    def show(result):
        task, name, summarise = kinds[type(result)]
        folder = app.folder.locate("results", id := app.folder.reserve("results"))
        result.save(folder / name)
        if task in ("calibrate", "lungs"):
            eit.plot(result, folder / "figure.svg")
        summary = json.loads(json.dumps(summarise(result), default=str))
        record = {"task": task, "state": "done", "summary": summary, "command": "", "notes": []}
        record |= {"request": {"data": [], "setup": "paper", "options": {}}, "files": [name]}
        app.folder.save("results", id, name="A result", **record)
        app.show(browser, f"results/{id}")
        browser.wait("$('#figure-png')")
        return id

    browser.resize(1366, 768)
    return show


def choose_layer(browser, name, title):
    browser.choose("#layer", name)
    browser.wait_for_text(f"{PLAN} figcaption span", title)


def check_pixels(browser, expected):
    """Hold the picture to `Image.pixels`. A pixel on a cell's edge may belong to either side."""
    header, rows = read_table(browser, PLAN)
    low, high = rows[:, :2].min(axis=0), rows[:, :2].max(axis=0)
    column, row = np.round(255 * (rows[:, :2] - low) / (high - low)).astype(int).T
    assert len(rows) > 0.99 * np.isfinite(expected).sum() or expected.dtype.kind == "u"
    scale = np.nanmax(np.abs(expected))
    assert np.mean(np.abs(rows[:, 2] - expected[255 - row, column]) < 1e-5 * scale) > 0.995
    return header


def read_point(browser):
    """Return the chosen point as the page writes it, and the value and any error there."""
    return read_numbers(browser.read("#point")), read_numbers(browser.read("#value"))


def test_an_image_shows_pythons_pixels_and_errors(browser, show, picture):
    show(picture)
    assert check_pixels(browser, picture.pixels(256)).endswith("Change of conductivity (S/m)")
    assert browser.evaluate("$$('[data-electrode]').length") == 8
    choose_layer(browser, "conductivity-error", "Standard error")
    rows = read_table(browser, PLAN)[1]
    expected = picture.std[locate(picture.mesh, rows[:, :2])[0]]
    assert np.mean(np.isclose(rows[:, 2], expected, rtol=1e-5)) > 0.995


def test_colours_are_those_of_the_figure_for_a_paper(browser, show, picture):
    show(picture)
    pixels = picture.pixels(256)
    for place in (np.nanargmax(pixels), np.nanargmin(pixels), 128 * 256 + 128):
        row, column = divmod(int(place), 256)
        read = f"getContext('2d').getImageData({column}, {row}, 1, 1).data"
        colour = np.array(browser.read(f"{PLAN} canvas", read)[:3]) / 255
        # A rise may be any size, but a fall ends at zero conductivity.
        value, most = pixels[row, column], np.abs(picture.change).max()
        share = 0.5 + value / (most if value > 0 else min(most, picture.background)) / 2
        assert colour == pytest.approx(colormaps["RdBu_r"](share)[:3], abs=0.06)
    before = browser.read(f"{PLAN} canvas", "toDataURL()")
    browser.press("#contrast", "End")
    assert browser.read(f"{PLAN} canvas", "toDataURL()") != before


@pytest.mark.parametrize("by", ["mouse", "touch"])
def test_a_point_is_read_by_pointer_and_keys_and_outlives_a_reload(browser, show, picture, by):
    show(picture)
    # The middles of two large cells, in the resistive circle and in the conductive one.
    cell = locate(picture.mesh, np.array([[-0.08, -0.04] if by == "mouse" else [0.07, 0.05]]))[0][0]
    centre, error = picture.mesh.centroids[cell], picture.std[cell]
    expected = pytest.approx([picture.change[cell], error], abs=0.06 * error)
    place = find_on_screen(browser, PLAN, BOUNDS, centre)
    if by == "mouse":
        browser.point(place)
        assert read_numbers(browser.read(".tip")) == expected
    browser.point(place, DOWN, UP, by=by)
    wait_for(lambda: read_point(browser)[0] == pytest.approx(centre, abs=2e-3))
    point, reading = read_point(browser)
    assert reading == expected
    browser.press(f"{PLAN} .picture > svg", "Right", "Right", "Up")
    assert read_point(browser)[0] == pytest.approx(np.add(point, [0.0125, 0.00625]), abs=1.1e-3)
    assert browser.read("#value") in browser.read(".viewer [aria-live]")
    choose_layer(browser, "conductivity", "Conductivity")
    before = read_point(browser)
    browser.call("/refresh")
    browser.wait("$('#figure-png')")
    assert read_point(browser) == before
    assert browser.read("#layer", "value") == "conductivity"


def test_an_image_of_unknown_unit_is_in_percent(browser, show, picture):
    show(replace(picture, is_calibrated=False))
    header = check_pixels(browser, 100 * picture.pixels(256) / picture.background)
    assert header.endswith("(% of the background)")
    assert "Background" not in browser.read(".beside .tiles")


def test_a_complex_image_has_both_parts(browser, show, model):
    body = eit.Phantom(0.5 + 0.1j, [eit.Circle(0.06, 0.07, 0.05, 0.3 + 0.3j)])
    data, empty = model.simulate(body, noise=1e-4, seed=0), model.simulate(eit.Phantom(0.5 + 0.1j))
    made = eit.image(model, data, reference=empty, admittivity=True, linear=True)
    show(replace(made, options={**made.options, "frequencies": [1e6]}))
    check_pixels(browser, made.pixels(256).real)
    choose_layer(browser, "permittivity-change", "permittivity")
    expected = np.where(np.isnan(made.pixels(256)), np.nan, made.pixels(256).imag)
    check_pixels(browser, expected / (2 * np.pi * 1e6 * 8.8541878e-12))


def test_segments_and_their_probabilities(browser, show, model, frames):
    made = eit.image(model, frames[0], reference=frames[1], segment=True)
    show(made)
    check_pixels(browser, made.pixels(256))
    for point, name in (((0.07, 0.05), "conductive"), ((-0.08, -0.04), "resistive")):
        browser.point(find_on_screen(browser, PLAN, BOUNDS, point), DOWN, UP)
        assert browser.read("#value") == name
    shares = [
        100 * made.mesh.areas[made.segments == k].sum() / made.mesh.areas.sum() for k in (1, 2)
    ]
    shown = browser.evaluate("$$('.beside .tiles b').map((b) => +b.textContent)")
    assert shown[:2] == pytest.approx(shares, abs=0.051)
    choose_layer(browser, "resistive", "Probability")
    rows = read_table(browser, PLAN)[1]
    assert rows[:, 2].sum() == pytest.approx(100 * made.pixel_probabilities()[1].sum(), rel=1e-5)


def test_a_recording_plays_and_shows_a_points_course(app, browser, show, model, frames):
    circles = (eit.Circle(0.05, x, 0.03, 0.1) for x in np.linspace(-0.1, 0.1, 12))
    values = np.array([model.simulate(eit.Phantom(0.5, [c]), noise=1e-4, seed=1) for c in circles])
    values[5] = np.nan
    made = eit.image(model, eit.Measurement(values, frame_rate=10), reference=frames[1])
    id = show(made)
    browser.press("#frame", "Home", "Right", "Right")
    browser.wait_for_text(f"{PLAN} figcaption span", "frame 3")
    assert browser.read("#clock") == "frame 3 of 12, 0.20 s"
    check_pixels(browser, made[2].pixels(256))

    cell = locate(made.mesh, np.array([[0.05, 0.03]]))[0][0]
    browser.point(find_on_screen(browser, PLAN, BOUNDS, made.mesh.centroids[cell]), DOWN, UP)
    expected = np.column_stack([made.times, made.change[:, cell]])
    wait_for(lambda: np.allclose(read_table(browser, "#course")[1], expected, equal_nan=True))
    left, top, width, height = browser.locate("#course > svg")
    browser.point((left + width - 5, top + height / 2), DOWN, UP)
    browser.wait_for_text(f"{PLAN} figcaption span", "frame 12")
    browser.press("#frame", *["Left"] * 6)
    browser.wait_for_text(f"{PLAN} text", "This frame is missing")
    assert browser.read("#value") == "No value"

    browser.click("#play")
    browser.wait("!$('#section-z figcaption').textContent.includes('frame 6')")
    browser.click("#play")
    frame = int(browser.read("#frame", "value"))
    browser.call("/refresh")
    browser.wait_for_text(f"{PLAN} figcaption span", f"frame {frame + 1}")
    one, all = (app.call(f"api/views/{id}/image.svg{query}") for query in ("?frame=2", ""))
    assert b"frame 12, 1.10 s" in all and b"frame 12" not in one


def test_a_solid_is_sliced_along_each_axis(browser, show):
    model = eit.Model(CAN, mesh=eit.Mesh.generate(CAN, "paper", size=0.25), order=1)
    data = model.simulate(
        eit.Phantom(1.0, [eit.Sphere(0.3, 0.4, -0.2, 0.8, 0.1)]), noise=1e-4, seed=0
    )
    made = eit.image(model, data, reference=model.simulate(eit.Phantom(1.0)), linear=True)
    show(made)
    for normal, axis in enumerate("xyz"):
        browser.press(f"#slice-{axis}", "Home", *["PageUp"] * (3 + normal))
        low, high = CAN.domain.bounds[:, normal]
        level = low + (high - low) * (int(browser.read(f"#slice-{axis}", "value")) + 0.5) / 256
        assert read_point(browser)[0][normal] == pytest.approx(level, abs=1e-3)
        rows = read_table(browser, f"#section-{axis}")[1][::17]
        points = np.insert(rows[:, :2], normal, level, axis=1)
        assert len(points) > 2500 and CAN.domain.distance(points).min() > -1e-3
        expected = made.change[locate(made.mesh, points)[0]]
        assert np.mean(np.isclose(rows[:, 2], expected, rtol=1e-5, atol=1e-9)) > 0.99
    # Pointing at one slice moves the two others.
    bounds = CAN.domain.bounds[:, [0, 2]]
    browser.point(find_on_screen(browser, "#section-y", bounds, (0.5, 0.4)), DOWN, UP)
    x, y, z = read_point(browser)[0]
    assert (x, z) == pytest.approx((0.5, 0.4), abs=0.02)
    assert read_numbers(browser.read(f"{PLAN} figcaption span")) == [z]
    cut = browser.evaluate("$$('#section-z path[data-electrode]').map((e) => +e.dataset.electrode)")
    assert sorted(cut) == [1, 2, 3]
    figure = browser.download("#figure-svg")[1].decode()
    assert all(
        f"{name} = {level:.2f}".rstrip("0") in figure for name, level in (("y", y), ("z", z))
    )


def read_parameters(browser):
    cells = "[...row.cells].map((cell) => cell.textContent)"
    return browser.evaluate(f"$$('#parameters tbody tr').map((row) => {cells})")


def check_parameters(browser, found):
    """Hold the table to a fit of circles: each value to a tenth of its error, or better."""
    rows = [row for row in read_parameters(browser) if row[1] != "area"]
    assert [row[1] for row in rows] == [name.split("_")[0] for name in found.phantom.names]
    for row, value, std in zip(rows, found.phantom.parameters, found.std, strict=True):
        assert read_numbers(" ".join(row[2:4])) == pytest.approx([value, std], abs=0.06 * std)
        assert row[4] == ("m" if row[1] in "rxy" else "S/m")


def test_a_fit_shows_its_shapes_parameters_and_residual(browser, show, model, frames):
    found = eit.invert(model, frames[0], reference=frames[1], start=TWO_CIRCLES)
    show(found)
    check_parameters(browser, found)
    for k, shape in enumerate(found.phantom.shapes):
        corner = find_on_screen(browser, PLAN, BOUNDS, (shape.x - shape.r, shape.y + shape.r))
        box = browser.read(f"[data-shape='{k}']", "getBoundingClientRect().toJSON()")
        assert (box["left"], box["top"]) == pytest.approx(corner, abs=1.5)
        browser.point(find_on_screen(browser, PLAN, BOUNDS, (shape.x, shape.y)))
        assert read_numbers(browser.read(".tip").partition(":")[2])[0] == pytest.approx(
            shape.sigma, rel=0.01
        )
    residual = read_table(browser, "#residual")[1][:, 1]
    assert residual == pytest.approx(1e3 * (found.data - found.predicted), rel=1e-5, nan_ok=True)
    assert browser.download("#figure-pdf")[1].startswith(b"%PDF")

    show(replace(found, status="poor_fit"))
    assert set(browser.evaluate("$$('[data-shape]').map((e) => e.getAttribute('fill'))")) == {
        "#8794a3"
    }
    show(replace(found, status="no_anomaly"))
    assert not browser.evaluate("$$('[data-shape]').length")
    assert [row[1] for row in read_parameters(browser)] == ["background"]


def test_a_calibration_shows_each_electrode(browser, show):
    model = eit.Model(SMALL)
    found = eit.calibrate(model, model.simulate(EMPTY, noise=1e-4, seed=0))
    show(found)
    assert read_table(browser, "#shift")[1][:, 1] == pytest.approx(1e3 * found.values["shifts"])
    header = browser.evaluate("$$('#electrodes th').map((cell) => cell.textContent)")
    cells = f"$$('#electrodes td:nth-child({header.index('Contact (Ω·m²)') + 1})')"
    shown = np.array([*map(read_numbers, browser.evaluate(f"{cells}.map((c) => c.textContent)"))])
    values, std = found.values["contact_impedance"], found.std["contact_impedance"]
    assert (np.abs(shown - np.column_stack([values, std])) < 0.06 * std[:, None]).all()
    assert browser.evaluate("$$('#rig [data-electrode]').length") == 8
    assert b"Calibration: converged" in browser.download("#figure-svg")[1]


def test_a_chests_report_is_kept_apart_and_outlives_a_reload(browser, show):
    model, t = eit.Model(eit.Setup.load("adult")), np.arange(240) / 20
    lungs = [eit.Circle(0.04, x, -0.01, 0.15) for x in (-0.08, 0.08)]
    empty, full = (model.simulate(eit.Phantom(0.2, shapes)) for shapes in ([], lungs))
    values = empty + np.sin(np.pi * t / 3)[:, None] ** 2 * (full - empty)
    values *= np.random.default_rng(0).normal(1, 1e-4, values.shape)
    found = eit.ventilation(model, values, frame_rate=20, force=True)
    id = show(found)

    def enter_report():
        browser.wait("$('#report')")
        browser.evaluate("scrollTo(0, 0)")
        browser.call("/frame", id=0)
        browser.wait("$('body.scripted')")

    enter_report()
    assert found.message in browser.read("#status")
    assert browser.evaluate("origin") == "null"  # so it can read nothing of the app's
    browser.press("#slider", "Home", "Right", "Right", "Right")
    browser.call("/frame", id=None)
    browser.wait(f"sessionStorage.getItem('view-{id}-report')?.includes('\"frame\":3,')")
    browser.call("/refresh")
    enter_report()
    assert browser.read("#slider", "value") == "3"
    # The frame is as tall as the report, so its links must scroll the page round it.
    browser.wait("document.documentElement.scrollHeight <= innerHeight")
    browser.click("nav a[href='#guide']")
    browser.call("/frame", id=None)
    browser.wait("$('#report').getBoundingClientRect().bottom < 2 * innerHeight")
    assert browser.read("#report", "offsetHeight") > 3 * 768
    ElementTree.fromstring(browser.download("#figure-svg")[1])


def test_figures_for_a_paper(browser, show, picture):
    id = show(picture)
    name, content = browser.download("#figure-png")
    drawn = PIL.Image.open(io.BytesIO(content))
    assert name == f"image-{id}.png" and drawn.info["dpi"] == pytest.approx((300, 300), abs=0.1)
    eit.plot(picture).savefig(expected := io.BytesIO(), dpi=300)
    assert np.abs(np.array(drawn, float) - np.array(PIL.Image.open(expected))).mean() < 0.01
    assert b"Faded where" in browser.download("#fade", "#figure-svg")[1]
    # What is on the screen can be saved too.
    content = browser.download(f"{PLAN} .menu summary", f"{PLAN} .menu button")[1]
    red, _, blue = np.array(PIL.Image.open(io.BytesIO(content)).convert("RGB"), int).T
    assert min(np.mean(red > blue + 60), np.mean(blue > red + 60)) > 0.01


def test_refusals_name_the_cause_and_leave_the_app_running(app, browser, show, picture):
    id = show(picture)
    for path, words in {
        "image/conductivity/frames/1": "The frame must",
        "image/pressure/frames/0": "no such quantity",
        "image/conductivity/cells/999999": "no such cell",
        "image.png?slice=z%3D0": "Only a 3D body has slices",
        "image.png?corner": "Only a fit",
        "fit": "fit.json",
    }.items():
        assert words in app.call(f"api/views/{id}/{path}", status=400)["error"]
    assert "removed" in app.call("api/views/99999/image", status=400)["error"]
    folder = app.folder.locate("results", damaged := app.folder.reserve("results"))
    (folder / "image.mat").write_bytes(b"not an image")
    record = {key: value for key, value in app.folder.get("results", id).items() if key != "id"}
    app.folder.save("results", damaged, **record)
    app.show(browser, f"results/{damaged}")
    assert str(app.folder.root) not in browser.wait_for_text("#screen .notice.bad", "image.mat")
    assert app.call(f"api/views/{id}/image")["frames"]["count"] == 1


def test_a_real_tank(browser, show, models):
    data, empty = (eit.read(shared(f"data/kit4/datamat_{n}.mat")) for n in ("4_1", "1_0"))
    made = eit.image(models("kit4"), data, reference=empty)
    show(made)
    check_pixels(browser, made.pixels(256))
    # Beside the metal ring, the plastic triangle must still be seen.
    row, column = divmod(int(np.nanargmin(made.pixels(256))), 256)
    read = f"getContext('2d').getImageData({column}, {row}, 1, 1).data"
    red, _, blue, _ = browser.read(f"{PLAN} canvas", read)
    assert blue > red + 60


def test_a_real_recording(browser, show):
    made = eit.image(None, eit.read(shared("data/sciospec/adjacent")))
    show(made)
    frame = int(browser.read("#frame", "value"))
    size = 1 if made.is_calibrated else 100 / made.background
    check_pixels(browser, size * made[frame].pixels(256))
    course = wait_for(lambda: len(rows := read_table(browser, "#course")[1]) > 1 and [rows])[0]
    value, error = read_point(browser)[1]
    assert len(course) == len(made) and course[frame, 1] == pytest.approx(value, abs=0.06 * error)


def test_a_real_fit_from_its_job(app, browser):
    files = {f"{n}.mat": shared(f"data/kit4/datamat_{n}.mat").read_bytes() for n in ("1_0", "1_1")}
    app.upload(files)
    ids = {item["file"]: item["id"] for item in app.folder.list_items("data")}
    request = {"task": "fit", "data": [ids["1_1.mat"]], "setup": "kit4"}
    id = app.run_job(request | {"options": {"reference": ids["1_0.mat"]}})["id"]
    app.show(browser, f"results/{id}")
    browser.wait("$('#parameters')")
    check_parameters(browser, found := eit.Fit.load(app.folder.locate("results", id) / "fit.json"))
    assert found.message in browser.read("#status")
