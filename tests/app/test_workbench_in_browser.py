"""The way from a file to a result, as a user takes it."""

import io
import json
import tomllib
import zipfile

import numpy as np
import pytest

import eit_fenicsx as eit
from browser import wait_for
from cases import INPUTS, shared
from lungs.pixel_lungs import LUNGS, make_times, write_bin

pytestmark = pytest.mark.slow

MARKUP = "<img src=x onerror=document.title='run'> & <b>x"


def bring_in(app, browser, *paths, by="#files"):
    app.show(browser, "data")
    browser.give_files(by, *paths)


def read_tiles(browser):
    browser.wait("$('.tiles')")
    return dict(
        browser.evaluate("$$('.tiles div').map((e) => [...e.children].map((c) => c.textContent))")
    )


def find_newest(app, kind):
    return app.folder.list_items(kind)[0]


def run(app, browser):
    """Press Run, wait for the job's end, and return its record."""
    browser.wait("$('#run')")
    browser.click("#run")
    browser.wait("$('#status')", 500)
    return find_newest(app, "results")


def open_example(app, browser, key):
    app.show(browser, "data")
    browser.wait(f"$('#example-{key}')")
    browser.click(f"#example-{key}")
    browser.wait("$('#next')", 300)
    browser.click("#next")
    browser.wait("$('#run')")


def test_with_nothing_yet_each_screen_says_what_to_do(app, browser):
    for screen, text in (("analyse", "no data yet"), ("results", "no results yet")):
        app.show(browser, screen)
        assert text in browser.read(".empty")
    for screen in ("data/99", "results/99", "rig/99"):
        app.show(browser, screen)
        assert "has been removed" in browser.read(".empty")
    browser.call("/url", url=app.address.partition("?")[0])
    assert "Open the whole address" in browser.read("body")


def test_an_example_is_imaged_by_keyboard_alone_and_downloaded(app, browser):
    def go_to(id):
        browser.wait(f"$('#{id}')", 300)
        for _ in range(40):
            if browser.evaluate("document.activeElement.id") == id:
                return browser.press(":focus", "Enter")
            browser.press(":focus" if browser.evaluate("!!$(':focus')") else "body", "Tab")
        pytest.fail(f"Tab does not reach {id}")

    app.show(browser)
    for id in ("example-tank", "next", "run"):
        go_to(id)
    assert "Converged" in browser.wait_for_text("#status", seconds=500)
    name, content = browser.download("#download")
    with zipfile.ZipFile(io.BytesIO(content)) as archive:
        assert archive.read("command.txt").decode().endswith(f"{browser.read('#command')}\n")
        assert {"setups/1/rig.toml", "results/1/image.mat"} <= set(archive.namelist())
    assert name == "eit-image-1.zip"
    image = eit.Image.load(app.folder.locate("results", "1") / "image.mat")
    extremes = image.mesh.centroids[[image.change.argmin(), image.change.argmax()]]
    assert extremes.ravel() == pytest.approx([-0.04, 0.03, 0.04, -0.03], abs=0.015)


def test_a_calibration_becomes_a_rig(app, browser):
    empty = app.add_example("tank")["options"]["reference"]
    app.wait_until_settled("data", empty)
    app.show(browser, f"data/{empty}")
    browser.click("#next")
    assert run(app, browser)["task"] == "calibrate"
    browser.click("#keep-rig")
    browser.fill("#new-name", "As it really is")
    assert "16 electrodes" in browser.wait_for_text("#rig-facts", "mm")
    kept = find_newest(app, "setups")
    calibrated = app.folder.locate("results", find_newest(app, "results")["id"]) / "calibrated.toml"
    assert kept["name"] == "As it really is"
    assert eit.Setup.load(app.folder.find_setup(kept["id"])) == eit.Setup.load(calibrated)


def test_a_result_that_did_not_converge_is_not_passed_off_as_an_answer(app, browser):
    open_example(app, browser, "tank")
    browser.click("#task-calibrate")  # of a tank that is not empty
    assert run(app, browser)["summary"]["status"] == "poor_fit"
    assert "Do not take this as an answer" in browser.read("#status.bad")
    assert "the body is empty" in browser.read("#notes")
    assert not browser.evaluate("!!$('#keep-rig')")


def test_a_devices_images_are_compared_in_the_order_of_their_ticks(app, browser, tmp_path):
    breaths = LUNGS * np.sin(np.pi * make_times(20) / 3) ** 2
    bring_in(app, browser, *(write_bin(tmp_path / f"{k}.bin", k * breaths) for k in (1, 2)))
    browser.wait("$$('.line small').filter((e) => e.textContent.includes('Dräger')).length === 2")
    deep, shallow = (item["id"] for item in app.folder.list_items("data")[:2])
    browser.click(f"#data-{deep}")
    assert read_tiles(browser)["Frames"] == str(len(breaths))
    assert not browser.evaluate("!!$('#next-image')")
    browser.click("#next-compare")
    browser.wait("$('.ticks')")
    browser.click(f"#tick-{shallow}")
    summary = app.folder.locate("results", run(app, browser)["id"]) / "summary.json"
    first, second = (own["tidal_variation"] for own in json.loads(summary.read_text())["periods"])
    assert first / second == pytest.approx(2, rel=0.05)


def test_a_peep_trial_is_run_on_a_chest(app, browser):
    open_example(app, browser, "peep")
    assert browser.evaluate("[$('#task-titrate').checked, $('#setup').value]") == [True, "adult"]
    assert not browser.evaluate("!!$('#setup option[value=kit4]')")
    browser.click(tick := f"#{browser.read('.ticks :checked', 'id')}")
    assert browser.read("#run", "disabled")
    browser.click(tick)
    job = run(app, browser)
    assert job["summary"]["peep"] == pytest.approx(range(24, 3, -2), abs=0.3)
    assert b"collapse" in browser.download("a[href*='table.csv']")[1]


def test_the_moving_rod_is_tracked(app, browser):
    open_example(app, browser, "recording")
    browser.click("#task-track")
    browser.press("#option-frames", "11-14")
    assert run(app, browser)["summary"]["status"] == "converged"
    assert "track.csv" in browser.read("main")
    browser.wait("$('.explorer img')?.naturalWidth")


def test_a_suspect_electrode_is_named(app, browser):
    bring_in(app, browser, INPUTS / "open_electrode.csv")
    verdict = browser.wait_for_text(".notice.fair", "may have a fault")
    (suspect,) = find_newest(app, "data")["facts"]["suspect_electrodes"]
    assert verdict.startswith(f"Electrode {suspect} ")
    assert read_tiles(browser)["Values a frame"] == "256"
    browser.wait("$('#frame path')")


def test_a_dropped_file_keeps_its_name_as_text_and_can_be_removed(app, browser):
    app.show(browser, "results")
    content, name = (json.dumps(t) for t in ((INPUTS / "plain.csv").read_text(), f"{MARKUP}.csv"))
    browser.evaluate(
        f"((dataTransfer) => {{ dataTransfer.items.add(new File([{content}], {name}));"
        "dispatchEvent(new DragEvent('drop', {dataTransfer})); })(new DataTransfer())"
    )
    browser.wait("$('#next')")
    browser.click("#rename")
    browser.fill("#new-name", MARKUP)
    assert browser.wait_for_text("h1", MARKUP) == MARKUP
    id = find_newest(app, "data")["id"]
    for screen in ("data", "analyse", f"data/{id}"):
        app.show(browser, screen)
        assert MARKUP in browser.read("main") and not browser.evaluate("!!$('main img')")
    browser.click("#remove")
    browser.press("#confirm", "Escape")
    browser.wait("!$('dialog')")
    assert app.folder.find_data(id).exists()
    browser.click("#remove")
    browser.click("#confirm")
    browser.wait("$('.drop')")
    assert not app.folder.locate("data", id).exists()


def test_a_file_that_needs_a_choice_is_read_again(app, browser, tmp_path):
    frames = np.loadtxt(INPUTS / "plain.csv", delimiter=",", skiprows=1).T
    np.savez(tmp_path / "two.npz", apple=frames[0], melon=frames[1])
    bring_in(app, browser, tmp_path / "two.npz")
    assert "--variable" in browser.wait_for_text("main .notice.bad", "melon")
    browser.fill("#option-variable", "melon")
    browser.wait("$('#next')")
    browser.click("#next")
    assert browser.wait("$('#run') && $('#option-variable').value") == "melon"


def test_a_file_over_the_limit_is_refused(app, browser, tmp_path):
    with (tmp_path / "vast.csv").open("wb") as stream:
        stream.truncate((1 << 30) + 1)
    bring_in(app, browser, tmp_path / "vast.csv")
    assert "limit of 1024 MiB" in browser.wait_for_text(".toast.bad", "vast.csv")


def test_a_job_outlives_a_reload_is_cancelled_and_then_fails_with_its_message(app, browser):
    open_example(app, browser, "tank")
    browser.click("#task-segment")
    browser.press("#option-exclude", "3")
    app.show(browser, "analyse")
    assert browser.wait("$('#task-segment')?.checked && $('#option-exclude').value") == "3"
    browser.click("#run")
    browser.wait("$('#cancel')")
    id = find_newest(app, "results")["id"]
    wait_for(lambda: app.folder.get("results", id).get("progress"), 300)
    app.show(browser, f"results/{id}")
    assert "building the model" not in browser.read("#stage")
    assert "--segment" in browser.read("#command") and "--exclude 3" in browser.read("#command")
    browser.click("#cancel")
    browser.wait_for_text("#status", "Cancelled")
    browser.click("#again")
    browser.wait("$('#option-exclude')")
    browser.fill("#option-exclude", MARKUP)  # and Enter runs it
    message = browser.wait_for_text("#status", "Failed")
    assert message == f"Failed. {find_newest(app, 'results')['message']}" and "<img" in message
    assert not browser.evaluate("!!$('main img')")


def test_the_drawing_follows_the_form_and_the_rig_is_kept(app, browser):
    app.show(browser, "rig/new")
    browser.wait_for_text("#rig-facts", "16 electrodes")
    browser.fill("#electrodes-count", 12)
    browser.fill("#domain-radius", "62,5")
    browser.wait_for_text("#rig-facts", "125 × 125 mm · 12 electrodes")
    assert browser.evaluate("$$('#preview [data-electrode]').length") == 12
    browser.fill("#electrodes-width", 500)
    browser.wait_for_text("#rig-fault", "overlap")
    browser.click("#save")
    browser.wait_for_text(".toast.bad", "overlap")
    browser.fill("#electrodes-width", 10)
    browser.fill("#rig-name", "Beaker")
    app.show(browser, "rig/new")
    browser.click("#save")
    browser.wait("$('#remove')")
    electrodes = eit.Electrodes(12, 0.01, 1e-3, 90, "clockwise")
    expected = eit.Setup(
        eit.Disk(0.0625, 0.05), electrodes, eit.Protocol.standard(12, current=1e-3)
    )
    (browser.folder / "rig.toml").write_bytes(browser.download("a[href*='rig.toml']")[1])
    assert eit.Setup.load(browser.folder / "rig.toml") == expected


def test_every_body_of_the_form_is_a_rig(app, browser):
    def begin():
        browser.choose("#rig-base", "new")
        browser.wait("$('#domain-shape') && !$('#remove')")

    def save():
        browser.click("#save")
        browser.wait("location.hash !== '#/rig/new' && $('#remove')")
        return eit.Setup.load(app.folder.find_setup(find_newest(app, "setups")["id"]))

    app.show(browser, "rig/new")
    shapes = browser.evaluate("$$('#domain-shape option').map((e) => e.value)")
    for shape in shapes[:-1]:
        begin()
        browser.choose("#domain-shape", shape)
        setup = save()
        assert shape in (setup.domain.kind, setup.anatomy)
    for extent, kind in (("long", (2, float("inf"))), ("upright", (3, 0.05))):
        begin()
        browser.choose("#domain-extent", extent)
        domain = save().domain
        assert (domain.dim, domain.height) == kind
    browser.wait("$('.solid canvas')", 300)
    before = browser.read(".solid canvas", "toDataURL()")
    browser.press(".solid input", "End")
    assert browser.read(".solid canvas", "toDataURL()") != before


def test_the_form_keeps_all_of_an_own_setup_that_it_does_not_show(app, browser):
    path = INPUTS.parent / "formats" / "setup-5.toml"
    app.show(browser, "rig/new")
    browser.give_files("#rig-file", path)
    browser.wait("$('#remove')")
    browser.fill("#protocol-current", "2.5")
    browser.click("#rig-mode [value=text]")
    expected = tomllib.loads(path.read_text())
    expected["protocol"]["current"] = 0.0025
    assert tomllib.loads(browser.wait("$('#rig-text')?.value")) == expected
    browser.press("#rig-text", "Enter", "oops")
    browser.wait_for_text("#rig-fault", "Not valid TOML")
    browser.click("#rig-mode [value=form]")
    browser.wait_for_text(".notice", "The form cannot show")
    browser.click("#undo")
    assert browser.wait("$('#save')?.disabled && $('#protocol-current')")


def test_real_kit4_files_are_fitted_against_each_other(app, browser):
    bring_in(app, browser, *(shared(f"data/kit4/datamat_{n}.mat") for n in ("1_0", "1_1")))
    browser.wait("$$('.line small').filter((e) => e.textContent.includes('KIT4')).length === 2")
    data, empty = (item["id"] for item in app.folder.list_items("data")[:2])
    browser.click(f"#data-{data}")
    assert read_tiles(browser)["Drives"] == "79"
    browser.click("#next-fit")
    assert browser.wait("$('#setup')?.value") == "kit4"
    browser.choose("#option-reference", empty)
    browser.choose("#option-circles", "1")
    job = run(app, browser)
    assert (
        len(eit.Fit.load(app.folder.locate("results", job["id"]) / "fit.json").phantom.shapes) == 1
    )
    assert job["summary"]["message"] in browser.read("#status")


def test_a_real_sciospec_folder_is_one_recording(app, browser):
    bring_in(app, browser, shared("data/sciospec/adjacent"), by="#folder")
    tiles = read_tiles(browser)
    assert (tiles["Frames"], tiles["Frame rate"], tiles["Frequency"]) == ("40", "20 Hz", "10 kHz")
    browser.wait("$('#frame-number')")
    browser.press("#frame-number", "End")
    browser.wait_for_text("#frame", "frame 40")


def test_a_real_chest_comes_with_its_settings_and_is_offered_as_one(app, browser):
    bring_in(app, browser, *(shared(f"data/thorax/p1130122.{end}") for end in ("get", "prl")))
    assert "Frame rate" in read_tiles(browser)
    assert browser.read("#next").startswith("Analyse the breaths")


def test_a_real_eidors_model_becomes_a_rig(app, browser):
    bring_in(app, browser, shared("data/eidors/tutorial151_model.mat"))
    browser.wait_for_text("#next", "Use as a rig")
    browser.click("#next")
    browser.wait_for_text("#rig-facts", "32 electrodes", 300)


def test_every_screen_fits_and_names_its_controls(app, browser):
    request = app.add_example("tank")
    app.show(browser)
    screens = browser.evaluate("$$('#navigation a').map((a) => a.hash.slice(2))")
    assert screens[:4] == ["data", "rig", "analyse", "results"]
    for screen in (*screens, f"data/{request['data'][0]}"):
        app.show(browser, screen)
        for width in (600, 820, 1366):
            browser.resize(width, 900)
            browser.wait("document.documentElement.scrollWidth <= innerWidth", 30)
        unnamed = (
            "$$('main :is(input, select, textarea, button):not([hidden])').filter((e) => "
            "!(e.ariaLabel || e.labels.length || (e.matches('button') && e.textContent)))"
        )
        assert browser.evaluate(f"{unnamed}.map((e) => e.outerHTML)") == [], screen


def test_the_page_says_when_the_app_has_stopped(app, browser):
    app.show(browser)
    assert browser.read("#offline", "hidden")
    app.process.terminate()
    browser.wait("!$('#offline').hidden")
