"""Files as they are brought in: their limits, their names, and what they become."""

import http.client
from contextlib import suppress

import pytest

from cases import INPUTS
from eit_fenicsx.app.folder import make_file_name
from eit_fenicsx.app.routes.uploads import LIMIT, LIMITS
from eit_fenicsx.files.registry import list_readers
from eit_fenicsx.storage.reading import MAX_FILE_BYTES

PLAIN = (INPUTS / "plain.csv").read_bytes()


def list_files(app, id):
    own = app.folder.locate("data", id)
    names = sorted(path.relative_to(own).as_posix() for path in own.rglob("*") if path.is_file())
    app.call(f"api/data/{id}", method="DELETE")
    assert not own.exists()
    return names


def test_the_limits_are_the_readers():
    assert LIMIT == MAX_FILE_BYTES
    assert LIMITS[".eit"] == LIMITS[".bin"] == max(reader.max_bytes for reader in list_readers())


@pytest.mark.parametrize("name", ["a.csv", "a.EIT", "a.toml"])
def test_a_file_over_the_limit_is_refused_before_it_is_sent(app, name):
    limit = LIMITS.get(name[1:].lower(), LIMIT)
    answer = app.call("api/uploads", {"files": [{"name": name, "size": limit + 1}]}, status=400)
    assert f"{name} is larger than the limit of {limit >> 20} MiB" in answer["error"]


@pytest.mark.parametrize("body", [b"1234", b"123456", iter([b"123", b"456" * 1000])])
def test_a_file_that_is_not_of_its_stated_size_leaves_nothing(app, body):
    key = app.call("api/uploads", {"files": [{"name": "a.csv", "size": 5}]})["id"]
    with suppress(ConnectionError, http.client.HTTPException):
        app.ask("PUT", f"/{app.token}/api/uploads/{key}/0", body)
    assert all(path.stat().st_size <= 5 for path in app.folder.root.rglob("a.csv"))
    assert "in part only" in app.call(f"api/uploads/{key}", {}, status=400)["error"]
    assert not list(app.folder.root.rglob("a.csv"))
    assert "has ended" in app.call(f"api/uploads/{key}/0", b"", "PUT", 400)["error"]


@pytest.mark.parametrize(
    ("name", "kept"),
    [
        ("../../../escaped.csv", "escaped.csv"),
        ("/escaped.csv", "escaped.csv"),
        ("..\\..\\a.csv", "_.._a.csv"),
        ("..", "file"),
        ("a\0\n\u202e\ud800.csv", "a____.csv"),
        ("Müller 胸.csv", "Müller 胸.csv"),
        ("ä" * 300 + ".csv", "ä" * 98 + ".csv"),
    ],
    ids=range(7),
)
def test_any_name_becomes_one_plain_file(app, name, kept):
    (id,) = app.upload({name: PLAIN})["data"]
    assert list_files(app, id) == [kept] == [make_file_name(kept)]
    assert not list(app.folder.root.parent.rglob("escaped.csv"))


def test_files_that_a_reader_takes_together_become_one_item(app):
    names = ["p1.get", "p1.PRL", "p2.get", "2000r.txt", "2000q.txt", "protocol.dat", "elec.csv"]
    names += ["cup/f_1.eit", "cup/f_2.eit", "cup/f.setUp"]
    files = dict.fromkeys(names, b"18\n2\n") | {"a.eit": b"\x33\0\0\0", "A.eit": b"\x20\0\0\0"}
    assert sorted(list_files(app, id) for id in app.upload(files)["data"]) == [
        ["2000q.txt", "2000r.txt"],
        ["A.eit"],
        ["a.eit"],
        ["elec.csv", "protocol.dat"],
        ["frames/f.setUp", "frames/f_1.eit", "frames/f_2.eit"],
        ["p1.PRL", "p1.get"],
        ["p2.get"],
    ]


def test_a_folder_of_very_many_separate_files_is_refused(app):
    made = app.upload({f"photos/{k}.jpg": b"x" for k in range(201)})
    assert made["data"] == [] and "more than the limit of 200" in made["refused"][0]
