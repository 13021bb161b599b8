"""Setups, meshes and results with any damage give an object or our own error."""

import json
import re
from contextlib import suppress

import pytest
from hypothesis import given
from hypothesis import strategies as st

import eit_fenicsx as eit
from cases import ROOT, rectangle

PROTOCOL = '[protocol]\ndrive = "adjacent"\nmeasure = "skip-1"\ncurrent = 1e-3\n'
ELECTRODES = "[electrodes]\ncount = 6\nwidth = 0.2\ncontact_impedance = 0.01\n"
SETUPS = [
    f"version = 1\n[domain]\n{domain}\n{ELECTRODES}{more}\n{PROTOCOL}"
    for domain, more in [
        ("radius = 1\ndepth = 2", 'first_angle = 90\ndirection = "clockwise"'),
        ('shape = "ellipse"\na = 1\nb = 2', 'spacing = "length"'),
        (
            'shape = "polygon"\npoints = [[0, 0], [3, 0], [0, 3]]',
            "positions = [0, 9, 50, 90, 180, 270]",
        ),
        ('shape = "cylinder"\nradius = 1\nheight = 2', "rings = [0.5, 1.5]\nheight = 0.1"),
        ('shape = "mesh"\nfile = "absent.msh"', ""),
    ]
]
VALUES = st.recursive(
    st.sampled_from([0, -1, 1, 2, 3, 0.5, 1e-300, 1e29, 1e300, 10**400, True, "", "disk", "\0"]),
    lambda inner: st.lists(inner, max_size=6),
    max_leaves=12,
)


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    return tmp_path_factory.mktemp("fuzz") / "file"


def loads_or_is_refused(load, path, text):
    path.write_bytes(text.encode("utf-8", "replace"))
    with suppress(eit.InputError):
        assert isinstance(load(path), load.__self__)


@st.composite
def edited(draw, texts, words):
    """A text with a few of its numbers or lines replaced."""
    text = draw(st.sampled_from(texts))
    for _ in range(draw(st.integers(1, 3))):
        pattern = draw(st.sampled_from([r"-?\d[\d.e-]*", r"(?<=[=:] )[^\n]*?(?=,?\n)", r".*\n"]))
        if spans := [match.span() for match in re.finditer(pattern, text)]:
            start, end = draw(st.sampled_from(spans))
            text = text[:start] + draw(words) + text[end:]
    return text


WORDS = st.one_of(
    VALUES.map(json.dumps), st.sampled_from(["nan", "inf", "{}", "null"]), st.text(max_size=4)
)


@given(edited(SETUPS, WORDS))
@pytest.mark.slow
def test_setups(path, text):
    loads_or_is_refused(eit.Setup.load, path, text)


@given(st.data())
def test_meshes(path, data):
    rectangle(2, 1, 2, 1).save(path)
    loads_or_is_refused(eit.Mesh.load, path, data.draw(edited([path.read_text()], WORDS)))


@given(st.data())
def test_results(path, data):
    text = (ROOT / "tests" / "formats" / "fit-1.json").read_text(encoding="utf-8")
    loads_or_is_refused(eit.Fit.load, path, data.draw(edited([text], WORDS)))
