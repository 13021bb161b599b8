"""Setups in the work folder, and the files that they may and may not name."""

import pytest

import eit_fenicsx as eit
from eit_fenicsx.app.folder import PRESETS
from eit_fenicsx.setup import setup

WALL = b"x (mm),y (mm)\n0,0\n200,0\n200,100\n0,100\n"
TRACED = """[domain]
shape = "polygon"
file = "wall.csv"
[electrodes]
count = 8
width = 0.02
contact_impedance = 1e-3
[protocol]
drive = "adjacent"
measure = "adjacent"
current = 0.001
"""


def test_the_presets_are_the_librarys(app):
    assert sorted(PRESETS) == sorted(setup.PRESETS)
    for name in PRESETS:
        assert app.call(f"api/setups/{name}")["text"] == setup.PRESETS[name].read_text()


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_setup_is_kept_with_the_file_that_it_names(app, encoding):
    made = app.upload({"traced.toml": f"# Müller\n{TRACED}".encode(encoding), "wall.csv": WALL})
    assert (made["data"], made["refused"]) == ([], [])
    (id,) = made["setups"]
    assert app.folder.get("setups", id)["facts"]["size"] == pytest.approx([0.2, 0.1])
    assert eit.Setup.load(app.folder.find_setup(id)).electrodes.count == 8
    assert app.call(f"api/setups/{id}")["text"].startswith("# Müller\n")


def test_a_setup_without_its_file_says_what_to_do(app):
    (message,) = app.upload({"traced.toml": TRACED.encode()})["refused"]
    assert message == "traced.toml: wall.csv does not exist. Bring it in on the screen Data."


def test_a_setup_cannot_name_a_file_outside_the_work_folder(app):
    (outside := app.folder.root.parent / "wall.csv").write_bytes(WALL)
    before = app.call("api/items")["setups"]
    for path in (outside, "../../../../wall.csv", outside.with_name("absent.csv")):
        text = TRACED.replace("wall.csv", str(path))
        assert "outside the work folder" in app.upload({"a.toml": text.encode()})["refused"][0]
        for route in ("api/setups", "api/drafts/drawing"):
            answer = app.call(route, {"name": "a", "text": text}, status=400)
            assert "outside the work folder" in answer["error"]
    assert app.call("api/items")["setups"] == before


@pytest.mark.slow
def test_an_edit_takes_the_place_of_a_setup_but_results_keep_theirs(app):
    (first,) = app.upload({"mine.toml": TRACED.encode(), "wall.csv": WALL})["setups"]
    result = app.folder.reserve("results")
    app.folder.save("results", result, name="a", state="done", request={"setup": first})

    def edit(base, count):
        text = TRACED.replace("count = 8", f"count = {count}")
        return app.call("api/setups", {"name": "mine", "text": text, "base": base})["id"]

    third = edit(second := edit(first, 10), 12)
    counts = [eit.Setup.load(app.folder.find_setup(id)).electrodes.count for id in (first, third)]
    assert counts == [8, 12] and not app.folder.locate("setups", second).exists()
    app.call(f"api/results/{result}", method="DELETE")
    assert not app.folder.locate("setups", first).exists()
