"""The report's file, as far as it can be judged without a browser."""

import base64
import hashlib
import json
import re
from dataclasses import replace

import numpy as np
import pytest
import shapely

from cases import ROOT
from eit_fenicsx.mesh.mesh import domain_of
from eit_fenicsx.result.report import encoding
from eit_fenicsx.result.report.belt import describe_belt
from eit_fenicsx.result.report.ventilation import report_ventilation
from eit_fenicsx.result.ventilation import summary

FORMATS = ROOT / "tests" / "formats"


def make_page(result):
    return report_ventilation(result, summary(result))


def read_content(page):
    return json.loads(re.search(r'application/json">(.*?)</script>', page)[1])


def decode(text, kind="<f4"):
    return np.frombuffer(base64.b64decode(text), kind)


def test_a_report_holds_all_that_the_stored_ones_do(lungs):
    first, second = (FORMATS.joinpath(f"report-{k}.html").read_text("utf-8") for k in (1, 2))
    new = read_content(page := make_page(lungs))
    assert read_content(first)["summary"].keys() <= new["summary"].keys()
    assert read_content(second).keys() == new.keys()
    assert all('content="eit-fenicsx report 2"' in text for text in (second, page))


def test_only_the_pages_own_script_can_run(lungs):
    text = "</script><img src=x onerror=alert(1)> $status"
    regions = {"regions": {text: np.eye(32, dtype=bool)}, "region_shares": {text: 0.1}}
    page = make_page(replace(lungs, warnings=(text,), events=((1.0, text),), **regions))
    assert "<img" not in page and page.count("</script>") == 2
    assert read_content(page)["events"] == [{"time": 1.0, "text": text}]
    script = re.search("<script>(.*)</script>", page, re.DOTALL)[1]
    digest = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    assert "default-src 'none'" in page and f"script-src 'sha256-{digest}'" in page
    assert not re.search(r"^(import|export) ", script, re.MULTILINE)


@pytest.mark.parametrize(
    ("changes", "start", "sense"),
    [
        ({}, "on the sternum", r"left \(clockwise"),
        ({"direction": "counterclockwise"}, "on the sternum", r"right \(counterclockwise"),
        ({"first_angle": 0}, r"[89]\d.*towards the subject's left,", r"left \(clockwise"),
        ({"first_angle": 180}, r"[89]\d.*towards the subject's right,", r"left \(clockwise"),
    ],
)
def test_the_belt_is_described_as_it_was_modelled(lungs, changes, start, sense):
    setup = lungs.images.setup
    setup = replace(setup, electrodes=replace(setup.electrodes, **changes))
    words = describe_belt(replace(lungs, images=replace(lungs.images, setup=setup)))
    assert re.search(f"taken to be {start}.*{sense}", words)


def test_a_chest_on_a_users_mesh(lungs):
    setup = replace(lungs.images.setup, domain=domain_of(lungs.images.mesh))
    page = make_page(replace(lungs, images=replace(lungs.images, setup=setup)))
    found, expected = (read_content(text)["chest"]["outline"] for text in (page, make_page(lungs)))
    assert (
        shapely.hausdorff_distance(shapely.LineString(found), shapely.LineString(expected)) < 0.01
    )
    assert "towards the subject&#x27;s left (clockwise" in page


def test_a_recording_too_long_for_a_page_skips_frames(lungs, monkeypatch):
    monkeypatch.setattr(encoding, "_NUMBERS", 12 * 200)
    content = read_content(make_page(lungs))
    times, turns = decode(content["frames"]["times"]), decode(content["breaths"]["turns"], "<i4")
    assert times == pytest.approx(lungs.times[::3])
    assert times[turns[1::3]] == pytest.approx(lungs.table["inspired_s"], abs=0.11)
    limits = [content["periods"][0][end] for end in ("from", "to")]
    assert limits == pytest.approx(times[turns[[0, -1]]])
