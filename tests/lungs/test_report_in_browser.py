"""The report as a reader uses it: by mouse and keys, on small screens, and on paper."""

import csv
import io
import re
import shutil
import subprocess
import time
from dataclasses import replace
from xml.etree import ElementTree

import numpy as np
import PIL.Image
import pytest

import eit_fenicsx as eit
from browser import DOWN, UP, open_browser, wait_for
from cases import ROOT
from eit_fenicsx.result.chest.period import INDICES
from eit_fenicsx.result.titration import MESSAGES

pytestmark = pytest.mark.slow

HOSTILE = "=1+1</script><img src=x onerror=\"document.title='taken'\"> & $status"
FORMATS = ROOT / "tests" / "formats"
# What a reader would see of the choice, in the controls and in the figures.
CONTROLS = (
    "[$('#slider').value, $('#levelled').checked, $('#mode-stretch').checked, $('#region').value,"
    "$('#from-a').value, $('#clock').textContent, $('#frame canvas').toDataURL(),"
    "$('#numbers').textContent]"
)


@pytest.fixture(scope="module")
def browser(tmp_path_factory):
    with open_browser(tmp_path_factory.mktemp("browser")) as started:
        yield started


@pytest.fixture(scope="module")
def steps(parts):
    """Three steps of 18 s at 20 Hz. The level falls, and the breath changes in size and shape."""
    t = np.arange(1080) / 20
    step, filling = (t // 18).astype(int), np.sin(np.pi * t / 3) ** 2
    level = -1.5 * np.sum(np.clip((t[:, None] - [17.2, 35.2]) / 0.8, 0, 1), axis=1)
    sizes, shapes = np.array([[0.7, 1, 0.6], [0, 0, 0.4]])[:, step]
    frames = np.c_[t**0, level + sizes * filling, shapes * filling] @ parts
    return frames * np.random.default_rng(0).normal(1, 1e-4, frames.shape)


@pytest.fixture(scope="module")
def stepped(models, steps):
    return eit.ventilation(models("adult"), steps, frame_rate=20)


@pytest.fixture(scope="module")
def comparison(models, steps):
    return eit.compare(models("adult"), steps, frame_rate=20)


@pytest.fixture(scope="module")
def titration(models, steps):
    return eit.titrate(models("adult"), steps, frame_rate=20, peep=[15, 10, 5])


@pytest.fixture
def of_each_status(models, made, lungs, steps, comparison, titration, tmp_path):
    model, still, gapped = models("adult"), made.frames[[0] * 9], made.frames.copy()
    gapped[100:110] = np.nan
    lungs.save(device := tmp_path / "images.bin")
    empty = eit.ventilation(model, still)
    return [
        *(("converged", result) for result in (lungs, comparison, titration)),
        ("converged", eit.ventilation(model, gapped)),
        ("converged", eit.ventilation(model, device)),
        ("partial_breath", eit.ventilation(model, made.frames[:60], frame_rate=20)),
        ("no_breaths", empty),
        ("no_breaths", eit.compare(model, [still, still])),
        ("no_breaths", eit.titrate(model, [still, still], peep=[10, 5])),
        ("not_a_chest", replace(empty, status="not_a_chest")),
        ("poor_fit", replace(lungs, status="poor_fit")),
        ("empty_period", eit.compare(model, made.frames, frame_rate=20, periods="0-20,21-22")),
        ("not_bracketed", eit.titrate(model, steps[:700], frame_rate=20, peep=[15, 10])),
    ]


@pytest.fixture
def show(browser, tmp_path):
    """Open a result's report, and see in the end that its script has not failed."""

    def show_result(result, width=None):
        result.save(path := tmp_path / f"{time.monotonic_ns()}.html")
        browser.open(path, width)
        assert browser.read("#failure") == ""
        return path

    yield show_result
    assert browser.read("#failure") == ""


def download_rows(browser, figure):
    _, content = browser.download(f"{figure} summary", f"{figure} .menu button:last-child")
    return list(csv.reader(io.StringIO(content.decode("utf-8-sig"))))


def download_numbers(browser, figure, skip=0):
    rows = download_rows(browser, figure)[skip:]
    return np.array([[float(cell or "nan") for cell in row] for row in rows])


def download_measures(browser, column):
    """Read a column of the chosen breaths' table, by the command's names and in its units."""
    header, *rows = download_rows(browser, "#numbers")
    values = {
        row[0].removesuffix(" (%)"): float(row[header.index(column)] or "nan") for row in rows
    }
    shares = {n: values[label] / (1 if "inhomo" in n else 100) for n, label in INDICES.items()}
    levels = {"tidal_variation": "Tidal variation", "end_expiratory_level": "End-expiratory level"}
    return shares | {name: values[label] for name, label in levels.items()}


def go_to(browser, frame):
    slide = f"$('#slider').value = {frame}, $('#slider').dispatchEvent(new Event('input'))"
    browser.evaluate(slide)


def locate_time(browser, result, seconds):
    """Find a time in the chart of the whole recording, which has margins of 40 and 14 pixels."""
    left, top, width, height = browser.locate("#whole > svg")
    return left + 40 + (width - 54) * seconds / result.times[-1], top + height - 42


def test_a_breaths_numbers_are_the_commands(browser, show, lungs):
    show(lungs)
    for k in range(3):
        found = download_measures(browser, "Value")
        assert found == pytest.approx({name: lungs.table[name][k] for name in found}, abs=1e-5)
        browser.click("#explore [data-step='1']")


def test_the_numbers_of_stretches_are_the_commands(browser, show, comparison):
    show(comparison)
    first, *_, last = comparison.periods
    browser.click("#mode-pair")
    for column, period in (("A", first), ("B", last)):
        found = download_measures(browser, column)
        assert found == pytest.approx({name: getattr(period, name) for name in found}, abs=1e-5)
    found = download_measures(browser, "B − A")
    assert found == pytest.approx({name: last.change[name] for name in found}, abs=1e-5)
    maps = comparison.difference(-1)
    for figure, image in (
        ("#first", first.maps["tidal"]),
        ("#tidal-change", maps["tidal"]),
        ("#level-change", maps["end_expiratory"]),
    ):
        assert download_numbers(browser, figure) == pytest.approx(image, abs=0.01, nan_ok=True)


def test_the_curves_and_frames_are_the_commands(browser, show, lungs):
    show(lungs)
    header, *rows = csv.reader(io.StringIO(browser.download("#save-curves")[1].decode("utf-8-sig")))
    found, expected = dict(zip(header, np.array(rows, float).T, strict=True)), lungs.waveforms()
    assert found["Time (s)"] == pytest.approx(lungs.times)
    for label, name in (("Whole chest", "global"), ("Left", "left"), ("Mid-dorsal", "middorsal")):
        assert found[f"{label} (%)"] == pytest.approx(expected[name], abs=0.005)
    browser.click("#levelled")
    go_to(browser, 100)
    frame = lungs.pixels()[100]
    assert download_numbers(browser, "#frame") == pytest.approx(frame, abs=0.05, nan_ok=True)


def test_a_pixel_and_a_region(browser, show, lungs):
    show(lungs)
    tidal = lungs.maps["tidal"]
    left, top, width, height = browser.locate("#overview canvas")
    browser.point((left + width * 8.5 / 32, top + height * 14.5 / 32), DOWN, UP)
    browser.press("#overview .picture svg", "Right", "Down")
    name, value = browser.read("#overview .reading").split(": ")
    assert name == "Pixel at row 16, column 10" and browser.read("#row", "value") == "16"
    assert float(value[:-1]) == pytest.approx(tidal[15, 9], rel=0.005)
    browser.click("#levelled")
    times, curve = download_numbers(browser, "#curves figure", skip=1).T
    assert curve == pytest.approx(lungs.pixels()[: len(times), 15, 9], abs=0.05)
    browser.click("#mode-stretch")
    browser.fill("#to-a", 1000)
    browser.click("#region option[value='2']")
    rows = {name: value for name, value, _ in download_rows(browser, "#numbers")}
    assert float(rows["Left: share of ventilation (%)"]) == pytest.approx(100 * lungs.left_share)
    assert float(rows["Left: tidal change (%)"]) == pytest.approx(np.nanmean(tidal[:, 16:]), 1e-5)


@pytest.mark.parametrize("by", ["mouse", "touch"])
def test_dragging_chooses_stretches_and_names_what_they_mix(browser, show, comparison, by):
    show(comparison)
    recording = comparison.ventilation
    start, end = (locate_time(browser, recording, seconds) for seconds in (10, 50))
    browser.point(end, DOWN, start, UP, by=by)
    limits = [float(browser.read(f"#{name}-a", "value")) for name in ("from", "to")]
    assert browser.read("#mode-stretch", "checked") and limits == pytest.approx([10, 50], abs=0.2)
    assert re.search("leaves out .* transition.* spans 3 periods", browser.read("#cautions"))
    browser.fill("#to-a", 10.5)
    assert "no whole, steady breath" in browser.read("#cautions")
    assert "NaN" not in browser.read("main", "innerText")


def test_a_click_on_a_peaks_dot_goes_to_that_frame(browser, show, lungs):
    show(lungs)
    for chart in ("#whole", "#global"):
        left, top, _, _ = browser.locate(f"{chart} > svg")
        dots = browser.read(f"{chart} > svg > svg > g:nth-child(2) > :last-child", "outerHTML")
        places = np.array(re.findall(r"M([\d.]+) ([\d.]+)h0", dots), dtype=float)
        for (x, y), peak, miss in zip(places, lungs.table["inspired_s"], (-3, 0, 3), strict=False):
            browser.point((left + x + miss, top + y), DOWN, UP)
            assert browser.read("#clock") == f"{peak:.2f} s"


def test_holding_the_slider_pauses(browser, show, lungs):
    show(lungs)
    before = browser.evaluate(CONTROLS)
    left, top, width, height = browser.locate("#slider")
    browser.click("#play")
    wait_for(lambda: browser.read("#frame canvas", "toDataURL()") != before[6])
    assert browser.read("#play") == "Pause"
    browser.point((left + width * int(before[0]) / 599 + 8, top + height / 2), DOWN)
    held = browser.evaluate(CONTROLS)
    time.sleep(0.3)
    assert browser.evaluate(CONTROLS) == held and browser.read("#play") == "Play"
    browser.point(UP)


def test_going_back_shows_what_was_left(browser, show, lungs):
    show(lungs)
    opening = browser.evaluate(CONTROLS)
    for control in ("#levelled", "#mode-stretch", "#region option[value='3']"):
        browser.click(control)
    browser.fill("#from-a", 5)
    go_to(browser, 333)
    left = browser.evaluate(CONTROLS)
    wait_for(lambda: browser.evaluate("history.state?.chosen.frame") == 333)
    browser.call("/url", url="about:blank")
    browser.call("/back")
    assert browser.evaluate(CONTROLS) == left
    assert all(a != b for a, b in zip(left, opening, strict=True))


def test_keys_and_a_screen_reader(browser, show, lungs):
    show(lungs)
    browser.press("#slider", "PageUp", "PageUp", "PageUp", "PageDown")
    peak = lungs.table["inspired_s"][2]
    level = lungs.waveform[round(20 * peak)]
    said = browser.read("#slider", "getAttribute('aria-valuetext')")
    assert said == f"{peak:.2f} s, breath 3 of {lungs.breaths}, global impedance {level:.2f} %"
    browser.press("#slider", "Right")
    assert browser.read("#clock") == f"{peak + 0.05:.2f} s"
    browser.press("#mode-breath", "Right", "Right")
    assert browser.read("#mode-pair", "checked")
    wanted = "figure svg[role], button, select, input, summary"
    shown = browser.evaluate(f"$$('{wanted}').filter((e) => e.checkVisibility())")
    ids = [next(iter(element.values())) for element in shown]
    labels = [browser.call(f"/element/{name}/computedlabel", "GET") for name in ids]
    assert len(labels) > 40 and all(labels)
    assert re.search(r"Tidal image.*impedance from .*% to .*subject's right", " ".join(labels))


def test_a_step_of_level_is_marked_off_the_scale_and_spares_the_curves(browser, show, stepped):
    show(stepped)
    row = np.flatnonzero(stepped.table["period"] == 0)[0]
    go_to(browser, round(20 * stepped.table["inspired_s"][row]))
    assert "in a transition" in browser.read("#cautions")
    warnings = []
    for frame in range(*(round(20 * stepped.table[n][row]) for n in ("start_s", "end_s")), 4):
        go_to(browser, frame)
        warnings.append(browser.read("#frame .caution"))
    assert warnings[0] == "" and any("beyond the scale, as far as" in text for text in warnings)
    go_to(browser, round(20 * stepped.table["end_s"][row]))
    assert "end-expiration, the zero" in browser.read("#frame figcaption")
    go_to(browser, len(stepped.times) - 1)
    times, *sides = download_numbers(browser, "#curves figure:nth-child(2)", skip=1).T
    sides, last = np.array(sides)[:, times > stepped.periods[-1].start + 4], stepped.periods[-1]
    assert abs(last.end_expiratory_level) > 2 * last.tidal_variation
    assert sides.sum(axis=0).max() == pytest.approx(last.tidal_variation, rel=0.15)
    assert sides.min() > -0.1 * last.tidal_variation


def test_figures_name_their_quantities_and_download(browser, show, lungs):
    show(lungs)
    for figure, words in (
        ("#overview figure", {"Change of impedance (%)", "front", "left"}),
        ("#whole", {"Global impedance (%)", "Time (s)", "End of inspiration", "End of expiration"}),
    ):
        name, content = browser.download(f"{figure} summary", f"{figure} button:nth-child(2)")
        assert name.endswith(".svg") and words <= set(ElementTree.fromstring(content).itertext())
    figure = "#overview figure"
    name, content = browser.download(f"{figure} summary", f"{figure} button")
    red, _, blue = np.array(PIL.Image.open(io.BytesIO(content)).convert("RGB"), int).T
    right, left = (half.sum() for half in np.array_split(blue - red > 90, 2))
    assert name == "eit-tidal-image-the-mean-breath.png" and right > 1.2 * left > 1000
    rows = {name: value for name, value, _ in download_rows(browser, "#overview [data-table]")}
    assert float(rows["left_share"]) == pytest.approx(lungs.left_share)
    assert browser.evaluate("$$('figure:not(.paper)').every((f) => f.querySelector('.menu'))")


def test_users_text_stays_text(browser, show, lungs):
    regions = {"regions": {HOSTILE: np.eye(32, dtype=bool)}, "region_shares": {HOSTILE: 0.1}}
    show(replace(lungs, warnings=(HOSTILE,), events=((3.0, HOSTILE),), **regions))
    browser.click("#region option[value='7']")
    assert browser.read("#notes") == HOSTILE and HOSTILE in browser.read("#whole > svg")
    assert browser.evaluate("[document.title, document.images.length]") == ["Ventilation report", 0]
    names = [row[0] for row in download_rows(browser, "#numbers")]
    assert f"'{HOSTILE}: tidal change (%)" in names
    assert browser.evaluate("performance.getEntriesByType('resource').length") == 0


def test_a_report_of_each_status(browser, show, of_each_status):
    assert {status for status, _ in of_each_status} == set(MESSAGES)
    for status, result in of_each_status:
        show(result)
        assert (result.status, browser.read("#guide code:last-of-type")) == (status, status)
        is_clear = status == "converged" and not result.warnings
        assert (browser.read("#status", "className") == "good") == is_clear
        browser.press("#slider", "Right", "PageUp")
        if browser.read("#mode-pair", "checkVisibility()"):
            browser.click("#mode-pair")
        text = browser.read("body", "innerText")
        assert result.message in text and text.count("medical device") == 1
        assert not re.search(r"\b(NaN|nan|undefined|null|None|Infinity)\b", text), status
        assert "NaN" not in browser.read("main", "innerHTML") and browser.read("#failure") == ""


@pytest.mark.parametrize("width", [320, 768])
def test_small_screens(browser, show, lungs, titration, width):
    for result in (lungs, titration):
        show(result, width)
        browser.click("#mode-pair")
        assert browser.evaluate("document.documentElement.scrollWidth") <= width
        chests = browser.evaluate("$$('figure:not(.small) canvas').map((c) => c.clientWidth)")
        assert min(chests) > 190
        cut = browser.evaluate(
            """$$('figure text').filter((text) => {
                const a = text.getBoundingClientRect(),
                    b = text.closest('figure').getBoundingClientRect();
                return a.width && (a.left < b.left - 1 || a.right > b.right + 1);
            }).map((text) => text.textContent)"""
        )
        lines = "Math.max(...$$('td').map((cell) => { const r = new Range(); r.selectNodeContents("
        assert (
            not cut and browser.evaluate(lines + "cell); return r.getClientRects().length }))") == 1
        )


@pytest.mark.skipif(not shutil.which("pdfimages"), reason="poppler-utils is not installed")
@pytest.mark.parametrize("name", ["lungs", "titration"])
def test_the_printed_pages(browser, show, request, lungs, tmp_path, name):
    show(request.getfixturevalue(name))
    browser.print_to(pdf := tmp_path / "report.pdf")
    listed = subprocess.check_output(["pdfimages", "-list", pdf], text=True).splitlines()[2:]
    chests = [row for row in map(str.split, listed) if row[2:5] == ["image", "256", "256"]]
    width, height = np.ptp(lungs.images.setup.domain.bounds, axis=0)
    shapes = [float(row[12]) / float(row[13]) for row in chests]  # of pixels an inch
    assert len(shapes) > 5 and shapes == pytest.approx([height / width] * len(shapes), rel=0.02)
    assert chests[0][0] == "1"
    pages = subprocess.check_output(["pdftotext", pdf, "-"], text=True).split("\f")
    ends = [
        (page.count("Tidal variation (%)"), page.count("Silent space, dorsal (%)"))
        for page in pages
    ]
    assert (1, 1) in ends
    assert all(p.count("Ventral (front)") == p.count("Silent space, dorsal") for p in pages)
    assert "Download" not in "".join(pages) and "Play" not in "".join(pages)


@pytest.mark.parametrize("version", [1, 2])
def test_a_stored_report_opens(browser, version):
    browser.open(FORMATS / f"report-{version}.html")
    assert re.fullmatch(r"\d+\.\d\d s", browser.read("#clock"))
