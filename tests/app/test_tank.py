"""The simulated tank in the browser, against Python's own simulation."""

import io
import shlex
import subprocess

import numpy as np
import pytest

import eit_fenicsx as eit
from app_figures import find_on_screen, read_table
from browser import DOWN, UP
from cases import CAN, SMALL
from eit_fenicsx.setup.toml_writer import write_setup
from running_app import EIT

pytestmark = pytest.mark.slow

BOUNDS = SMALL.domain.bounds
NAME = "<img src=x onerror=alert(1)> $(rig)'s"
SCENE = {
    "objects": [{"r": 0.03, "x": 0, "y": 0, "sigma": 1}],
    "background": 0.2,
    "noise": 0,
    "seed": 0,
}


def add_rig(app, setup):
    folder = app.folder.locate("setups", id := app.folder.reserve("setups"))
    write_setup(folder / "my rig's.toml", setup, "A rig")
    facts = {"dimensions": setup.domain.dim, "anatomy": None}
    app.folder.save("setups", id, name=NAME, file="my rig's.toml", facts=facts)
    return id


@pytest.fixture(scope="module")
def rig(app):
    return add_rig(app, SMALL)


@pytest.fixture(scope="module")
def model():
    return eit.Model(SMALL)


def open_tank(app, browser, rig):
    browser.resize(1366, 768)
    app.show(browser, "results")
    browser.evaluate(f"[sessionStorage.clear(), sessionStorage.setItem('setup', '\"{rig}\"')]")
    app.show(browser, "tank")
    settle(browser)


@pytest.fixture
def tank(app, browser, rig):
    open_tank(app, browser, rig)
    return browser


def settle(browser):
    browser.wait("$('.tank-pictures[aria-busy=false]')")


def read_objects(browser):
    """Wait for the image, and read the objects from the command that the page shows."""
    settle(browser)
    words = shlex.split(browser.read("#tank-command").splitlines()[0])
    texts = (words[k + 1] for k, word in enumerate(words) if word in ("--circle", "--sphere"))
    return [[float(number) for number in text.split(",")] for text in texts]


def drag(browser, start, end, by="mouse"):
    places = [find_on_screen(browser, "#truth", BOUNDS, p) for p in np.linspace(start, end, 4)]
    browser.point(places[0], DOWN, *places[1:], UP, by=by)


def check_voltages(browser, model, background=0.2, noise=1e-3):
    shapes = [(eit.Circle, eit.Sphere)[len(own) - 4](*own) for own in read_objects(browser)]
    data = model.simulate(eit.Phantom(background, shapes), noise=noise, seed=0)
    change = 1e3 * (data - model.simulate(eit.Phantom(background)))
    shown = read_table(browser, "#voltages")[1][:, 1]
    assert shown == pytest.approx(change, abs=1e-5 * np.abs(change).max() + 1e-9)
    return data


def find_spot(browser, sign):
    """Find the centre of the image's part that passes half of its peak of one sign."""
    rows = read_table(browser, "#seen")[1]
    return rows[sign * rows[:, 2] > (sign * rows[:, 2]).max() / 2, :2].mean(axis=0)


@pytest.mark.parametrize(("by", "goal"), [("mouse", (-0.09, 0.05)), ("touch", (0.03, -0.1))])
def test_the_voltages_and_the_image_follow_a_dragged_object(tank, model, by, goal):
    [(r, x, y, sigma)] = read_objects(tank)
    drag(tank, (x, y), goal, by)
    assert read_objects(tank) == [pytest.approx([r, *goal, sigma], abs=3e-3)]
    data = check_voltages(tank, model)
    assert find_spot(tank, -1) == pytest.approx(goal, abs=0.025)
    rng, empty = np.random.default_rng(0), eit.Phantom(0.2)
    first = [model.simulate(empty, noise=1e-3, seed=rng) for _ in range(20)]
    pixels = eit.LiveImager(model, first, reference=model.simulate(empty), pixels=64)(data)
    shown = read_table(tank, "#seen")[1][:, 2]
    assert shown == pytest.approx(pixels[np.isfinite(pixels)], abs=1e-5)


def test_an_object_is_resized_by_its_dot_and_stays_within_the_wall(tank):
    [(r, x, y, _)] = read_objects(tank)
    drag(tank, (x, y), (0, 0))
    dot = np.array([1, -1]) / np.sqrt(2)
    drag(tank, r * dot, 0.07 * dot)
    assert read_objects(tank)[0][:3] == pytest.approx([0.07, 0, 0], abs=4e-3)
    drag(tank, (0, 0), (0.21, 0.21))
    [(r, x, y, _)] = read_objects(tank)
    assert 0.195 < np.hypot(x, y) + r < 0.2 and x == pytest.approx(y, abs=0.01)
    tank.press("#object-1", "+" * 5)
    assert read_objects(tank)[0][0] == pytest.approx(r, abs=1e-3)


def test_objects_are_added_moved_and_removed_by_keyboard(tank, model):
    [first] = read_objects(tank)
    tank.press("#add-object", "Enter")
    assert tank.evaluate("document.activeElement.id") == "object-2"
    r, x, y, sigma = read_objects(tank)[1]
    assert np.hypot(x - first[1], y - first[2]) > r + first[0]
    tank.press("#object-2", "Left", "Left", "Down", "-")
    second = pytest.approx([r / 1.1, x - 0.008, y - 0.004, sigma], abs=1e-4)
    assert read_objects(tank) == [first, second]
    check_voltages(tank, model)
    tank.press("#object-1", "Delete")
    assert read_objects(tank) == [second]
    assert tank.evaluate("document.activeElement.id") == "object-1"
    tank.click("#remove-object")
    assert read_objects(tank) == []
    check_voltages(tank, model)
    tank.call("/refresh")
    assert read_objects(tank) == []


def test_fields_set_the_scene_which_outlives_a_reload(tank, model):
    typed = {"x": "\u22120.05", "y": "0,06", "r": " 0.05", "sigma": "3", "background": "0.5"}
    for name, text in (typed | {"noise": "0.02"}).items():
        tank.fill(f"#tank-{name}", text)
    tank.call("/refresh")
    assert read_objects(tank) == [[0.05, -0.05, 0.06, 3]]
    check_voltages(tank, model, 0.5, 2e-4)
    assert find_spot(tank, 1) == pytest.approx((-0.05, 0.06), abs=0.025)
    assert tank.read("#tank-rig", "selectedOptions[0].text") == NAME


def test_bad_values_are_explained_and_leave_no_image_standing(tank):
    before = read_objects(tank)
    for name, text in {"sigma": "-1", "r": "big", "noise": "200"}.items():
        tank.fill(f"#tank-{name}", text)
        assert tank.read(f"#tank-{name} + .refusal").startswith("Type ")
    assert read_objects(tank) == before
    tank.fill("#tank-x", "5")
    tank.wait_for_text("#tank-refusal", "outside the domain")
    assert tank.read("#seen canvas", "hidden") and not tank.read("#tank-command")
    tank.press("#object-1", "Left")  # which brings it back
    assert np.hypot(*read_objects(tank)[0][1:3]) < 0.2
    assert not tank.read("#tank-refusal") and not tank.read("#seen canvas", "hidden")


@pytest.mark.parametrize(
    ("change", "words"),
    [
        ({"objects": None}, "lists no objects"),
        ({"objects": SCENE["objects"] * 9}, "at most 8"),
        ({"objects": [{"r": "0.1 --field x.py"}]}, "r must be a number"),
        ({"objects": [SCENE["objects"][0] | {"z": 0}]}, "3D"),
        ({"background": 10**400}, "background must be a number"),
        ({"noise": float("nan")}, "noise must be a number"),
        ({"background": -1}, "background conductivity"),
    ],
)
def test_a_bad_scene_is_refused(app, rig, change, words):
    assert words in app.call(f"api/tank/{rig}/view", SCENE | change, status=400)["error"]


def test_a_failed_simulation_keeps_nothing(app, rig):
    before = sorted((app.folder.root / "data").glob("[0-9]*"))
    outside = SCENE | {"objects": [SCENE["objects"][0] | {"x": 1}]}
    assert "outside the domain" in app.call(f"api/tank/{rig}/data", outside, status=400)["error"]
    assert sorted((app.folder.root / "data").glob("[0-9]*")) == before


def test_the_data_are_kept_and_the_command_reproduces_them(app, tank, model):
    data = check_voltages(tank, model)
    name, content = tank.download("#save-data")
    assert np.loadtxt(io.BytesIO(content), delimiter=",", skiprows=1)[:, -1] == pytest.approx(data)
    eit_, *arguments = shlex.split(tank.read("#tank-command").splitlines()[0])
    assert eit_ == "eit" and str(app.folder.root) not in " ".join(arguments)
    subprocess.run([*EIT, *arguments], cwd=app.folder.root, check=True, capture_output=True)
    assert (app.folder.root / name).read_bytes() == content

    tank.click("#keep")
    id = tank.wait("location.hash.match(/data\\/(\\d+)/)?.[1]")
    kept = app.folder.get("data", id)
    reference = app.folder.find_data(kept["suggestion"]["options"]["reference"])
    assert app.folder.find_data(id).read_bytes() == content
    assert eit.read(reference).values.ravel() == pytest.approx(model.simulate(eit.Phantom(0.2)))


def test_a_solid_tank_is_cut_at_the_chosen_sphere(app, browser):
    open_tank(app, browser, add_rig(app, CAN))
    browser.press("#tank-height", "End")
    [(r, x, y, z, _)] = read_objects(browser)
    assert z + r == pytest.approx(1.3, abs=0.01)
    browser.fill("#tank-z", "0.9")
    browser.wait_for_text("#seen figcaption", "z = 0.9 m")
    check_voltages(browser, eit.Model(CAN))
    assert find_spot(browser, -1) == pytest.approx((x, y), abs=0.35)
