"""The live screen, and what it may be asked to watch."""

import os
import socket
from types import SimpleNamespace

import numpy as np
import pytest

import eit_fenicsx as eit
from browser import wait_for
from eit_fenicsx.app.folder import WorkFolder
from eit_fenicsx.app.live.request import LiveRequest
from live_rig import PLACES, SETUP, make_frames, saturate, write_line

FRAME = "Number($('#live-picture')?.dataset.frame)"


@pytest.mark.parametrize(
    ("kind", "source", "options", "words"),
    [
        ("serial", "secret.log", {}, "no such serial port"),
        ("serial", os.devnull, {}, "no such serial port"),
        ("serial", "-", {}, "no such serial port"),
        ("tcp", "secret.log", {}, "host and port"),
        ("tcp", "../secret.log:80", {}, "host and port"),
        ("tcp", "file://secret.log", {}, "host and port"),
        ("replay", "../secret.log", {}, "no such item"),
        ("file", "secret.log", {}, "no such kind"),
        ("simulated", None, {"record": "secret.log"}, "option record"),
        ("simulated", None, {"reference": "secret.log"}, "option reference"),
        ("simulated", None, {"patterns": "secret.log"}, "option patterns"),
        ("simulated", None, {"scale": "0,001"}, "must be a number"),
    ],
)
def test_no_request_names_a_file(kind, source, options, words, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "secret.log").write_text("1,2,3")
    asked = {"kind": kind, "source": source, "setup": "kit4", "options": options}
    with pytest.raises(eit.InputError, match=words):
        LiveRequest.read(WorkFolder(tmp_path / "work"), asked)


def test_a_port_that_the_system_lists(tmp_path, monkeypatch):
    port = SimpleNamespace(device="/dev/ttyACM7", description="A rig")
    monkeypatch.setattr("serial.tools.list_ports.comports", lambda: [port])
    asked = {"kind": "serial", "source": port.device, "setup": "kit4", "options": {"baud": "9600"}}
    request = LiveRequest.read(folder := WorkFolder(tmp_path), asked)
    assert request.list_arguments() == {"baud": 9600}
    assert request.format_command(folder) == "eit live /dev/ttyACM7 --setup kit4 --baud=9600"


def read_darkest(browser):
    """The place of the picture's bluest pixel, from −1 to 1 with y upwards."""
    width, values = browser.evaluate(
        "((c) => [c.width, [...c.getContext('2d').getImageData(0, 0, c.width, c.height).data]])"
        "($('#live-picture canvas'))"
    )
    red, *_, alpha = np.reshape(values, (-1, width, 4)).transpose(2, 0, 1)
    row, column = np.argwhere((alpha > 0) & (red <= red[alpha > 0].min() + 20)).mean(axis=0) + 0.5
    return 2 * column / width - 1, 1 - 2 * row / len(red)


@pytest.mark.slow
def test_the_simulated_rig_is_watched_recorded_and_replayed(app, browser):
    app.show(browser, "live")
    browser.wait("$('#live-rig')")
    browser.click("#live-start")
    browser.wait(f"{FRAME} > 60", 300)
    browser.click("#live-record")
    browser.wait_for_text("#live-record", "End recording")
    browser.click("#live-lead")
    browser.wait_for_text("#live-verdict", "electrode 5")
    assert browser.evaluate("$('[data-electrode=\"5\"]').getAttribute('stroke-width')") == "9"

    app.show(browser, "live")  # a reload breaks nothing
    browser.wait_for_text("#live-record", "End recording")
    assert browser.read("#live-lead", "checked")
    browser.click("#live-lead")
    browser.wait_for_text("#live-verdict", "Frames are sound")
    browser.wait(f"{FRAME} > {browser.evaluate(FRAME) + 40}")
    browser.click("#live-stop")
    id = browser.wait("$('#live-start') && $('#live-saved').hash").rpartition("/")[2]
    item = app.wait_until_settled("data", id)
    data = eit.read(app.folder.find_data(id))
    assert (item["state"], item["facts"]["frames"]) == ("ready", len(data.values))
    assert data.frame_rate == pytest.approx(40) and 0 < len(data.events) < len(data.values)
    empty = eit.read(app.folder.find_data(item["suggestion"]["options"]["reference"]))
    assert np.median(data.values[-1] / empty.values) == pytest.approx(1, abs=0.05)

    browser.click("input[value=replay]")
    browser.wait("$('#live-replay')?.value")
    browser.click("#live-start")
    browser.wait_for_text("#live-verdict", "Ended", 300)
    assert browser.read("#live-figures dd") == f"{len(data.values):,}"
    assert "electrode 5" in browser.read("#live-faults")
    browser.click("#live-stop")
    browser.wait("$('#live-start')")


@pytest.mark.slow
def test_a_rig_on_the_network(app, browser):
    (setup,) = app.upload({"rig.toml": SETUP.encode()})["setups"]
    frames = make_frames(15)
    app.show(browser, "live")
    browser.wait("$('#live-rig')")
    browser.choose("#live-rig", setup)
    browser.click("input[value=tcp]")
    browser.wait("$('#live-tcp')")
    browser.fill("#live-tcp", "<b>rig</b>")
    browser.wait_for_text("#live-refusal", "host and port")
    with socket.socket() as holder:  # keeps the port ours while nothing listens on it
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEPORT, 1)
        holder.bind(("127.0.0.1", 0))
        address = f"127.0.0.1:{holder.getsockname()[1]}"
        browser.fill("#live-tcp", address)
        browser.wait_for_text("#live-refusal", "Cannot open", 300)
        with socket.create_server(holder.getsockname(), reuse_port=True) as server:
            browser.click("#live-start")
            connection = server.accept()[0]
        with connection:
            connection.sendall(b"".join(map(write_line, frames[:12])))
            browser.wait(f"{FRAME} == 12", 300)
            assert read_darkest(browser) == pytest.approx(np.divide(PLACES[1], 0.1), abs=0.1)
            connection.sendall(write_line(saturate(frames[12])))
            browser.wait_for_text("#live-faults", "Saturated, electrodes 5 and 6")
            assert browser.evaluate(FRAME) == 12
            browser.click("#live-renew")
            wait_for(lambda: browser.evaluate("!$('#live-renew[aria-busy]')"))
            connection.sendall(b"".join(map(write_line, make_frames(11, 11, seed=1))))
            wait_for(lambda: app.call("api/live")["counts"]["reference"] == 20, 200)
        browser.wait_for_text("#live-verdict", "Connection lost")
        assert f"eit live tcp://{address} --setup setups/" in browser.read(".command")
        browser.click("#live-stop")
        browser.wait("$('#live-start')")
    assert app.call("api/live/recording", {"is_on": True}, status=400)["error"].endswith("one.")
