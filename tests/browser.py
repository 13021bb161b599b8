"""A headless browser, driven by the W3C WebDriver protocol on the loopback interface.

It is Chromium, or Firefox if EIT_TEST_BROWSER says so. Each needs its driver on the PATH.
"""

import base64
import http.client
import json
import os
import re
import shutil
import subprocess
import time
from contextlib import closing, contextmanager

import pytest

ELEMENT = "element-6066-11e4-a52e-4f735466cecf"
KEYS = {"Tab": "\ue004", "Enter": "\ue007", "Escape": "\ue00c", "PageUp": "\ue00e"}
KEYS |= {"PageDown": "\ue00f", "Left": "\ue012", "Right": "\ue014", "Down": "\ue015"}
KEYS |= {"Up": "\ue013", "Home": "\ue011", "End": "\ue010", "Delete": "\ue017"}
DOWN, UP = ({"type": kind, "button": 0} for kind in ("pointerDown", "pointerUp"))


def describe_chromium(downloads):
    flags = ["--headless", "--disable-gpu", "--disable-quic", "--disable-component-update"]
    flags += ["--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1", "--hide-scrollbars"]
    # Without its cache of pages, Back loads a page anew and restores the controls by itself.
    flags += ["--disable-features=BackForwardCache"]
    # It refuses to run as root with its sandbox.
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    prefs = {"download.default_directory": str(downloads)}
    prefs |= {"profile.default_content_setting_values.automatic_downloads": 1}
    return "chromedriver", {"goog:chromeOptions": {"args": flags, "prefs": prefs}}


def describe_firefox(downloads):
    prefs = {"browser.download.folderList": 2, "browser.download.dir": str(downloads)}
    prefs |= {"browser.download.alwaysOpenPanel": False, "network.dns.disabled": True}
    prefs |= {"browser.download.viewableInternally.enabledTypes": ""}
    return "geckodriver", {"moz:firefoxOptions": {"args": ["-headless"], "prefs": prefs}}


def wait_for(read, seconds=30):
    """Return the first true value that `read` gives."""
    end = time.monotonic() + seconds
    while not (value := read()):
        assert time.monotonic() < end, "It did not happen."
        time.sleep(0.05)
    return value


class Browser:
    def __init__(self, port, capabilities, folder):
        self.port, self.folder, self.session = port, folder, ""
        session = self.call("", capabilities={"alwaysMatch": capabilities})
        self.session = f"/{session['sessionId']}"
        self.call("/window/rect", width=1280, height=1000)

    def call(self, path, method="POST", **body):
        with closing(http.client.HTTPConnection("127.0.0.1", self.port, timeout=120)) as link:
            text = json.dumps(body) if method == "POST" else None
            link.request(method, f"/session{self.session}{path}", text)
            answer = link.getresponse()
            value = json.load(answer)["value"]
        assert answer.status == 200, value
        return value

    def open(self, path, width=None):
        """Open a page. A `width` is given to it by a frame, since no window is as narrow."""
        if width:
            frame = f'<iframe src="{path.as_uri()}" width="{width}" height="800" frameborder="0">'
            (path := self.folder / "frame.html").write_text(f"<!doctype html>{frame}</iframe>")
        self.call("/url", url=path.as_uri())
        if width:
            self.call("/frame", id=0)

    def resize(self, width, height):
        """Give the page itself this size."""
        self.call("/window/rect", width=width, height=height)
        inner = self.evaluate("[innerWidth, innerHeight]")
        self.call("/window/rect", width=2 * width - inner[0], height=2 * height - inner[1])

    def save_screenshot(self, path):
        path.write_bytes(base64.b64decode(self.call("/screenshot", "GET")))

    def wait(self, expression, seconds=120):
        """Return the first true value of some JavaScript."""
        return wait_for(lambda: self.evaluate(expression), seconds)

    def wait_for_text(self, selector, text="", seconds=120):
        """Wait until some element that matches holds this text, and return all of its text."""
        test = f"(e) => e.textContent.includes({json.dumps(text)})"
        found = f"$$({json.dumps(selector)}).filter({test}).map((e) => e.textContent)"
        return wait_for(lambda: self.evaluate(found), seconds)[0]

    def choose(self, selector, value):
        """Choose the option of a list that has this value."""
        self.click(f"{selector} option[value={json.dumps(value)}]")

    def give_files(self, selector, *paths):
        """Hand files, or a folder, to an input."""
        self.call(f"/element/{self.find(selector)}/value", text="\n".join(map(str, paths)))

    def evaluate(self, expression):
        """Evaluate JavaScript, in which `$` finds an element, and `$$` a list of them."""
        finders = (
            "const $ = (s) => document.querySelector(s), "
            "$$ = (s) => [...document.querySelectorAll(s)];"
        )
        return self.call("/execute/sync", script=f"{finders} return ({expression});", args=[])

    def read(self, selector, name="textContent"):
        return self.evaluate(f"$({json.dumps(selector)}).{name}")

    def find(self, selector):
        return self.call("/element", using="css selector", value=selector)[ELEMENT]

    def click(self, selector):
        self.call(f"/element/{self.find(selector)}/click")

    def press(self, selector, *keys):
        """Put the focus on an element, and press keys by name or type text."""
        self.read(selector, "focus()")
        text = "".join(KEYS.get(key, key) for key in keys)
        steps = [{"type": kind, "value": key} for key in text for kind in ("keyDown", "keyUp")]
        self.call("/actions", actions=[{"type": "key", "id": "keys", "actions": steps}])

    def fill(self, selector, value):
        self.read(selector, "select()")
        self.press(selector, str(value), "Enter")

    def locate(self, selector):
        """Scroll to an element, and return its left, top, width and height in the window."""
        self.read(selector, "scrollIntoView({block: 'center'})")
        box = self.read(selector, "getBoundingClientRect().toJSON()")
        return [box[name] for name in ("left", "top", "width", "height")]

    def point(self, *steps, by="mouse"):
        """Use the mouse, or "touch". A step is DOWN, UP, or an (x, y) in the window to move to."""
        moves = [
            {"type": "pointerMove", "x": round(s[0]), "y": round(s[1]), "duration": 0}
            if isinstance(s, tuple)
            else s
            for s in steps
        ]
        pointer = {"type": "pointer", "id": by, "parameters": {"pointerType": by}}
        self.call("/actions", actions=[pointer | {"actions": moves}])

    def download(self, *selectors):
        """Click elements in turn, and return the name and bytes of the file that is then saved."""
        for selector in selectors:
            self.click(selector)

        def find_finished():
            paths = list((self.folder / "downloads").iterdir())
            is_done = len(paths) == 1 and paths[0].suffix not in (".crdownload", ".part")
            is_done = is_done and not paths[0].name.startswith(".")
            return is_done and paths[0].stat().st_size and paths[0]

        path = wait_for(find_finished)
        content = path.read_bytes()
        path.unlink()
        return path.name, content

    def print_to(self, path):
        """Print the page as a PDF file of A4."""
        pdf = self.call("/print", page={"width": 21.0, "height": 29.7}, shrinkToFit=False)
        path.write_bytes(base64.b64decode(pdf))


@contextmanager
def open_browser(folder):
    """Start a browser that keeps its files in `folder`, or skip the test if there is none."""
    kinds = {"chromium": describe_chromium, "firefox": describe_firefox}
    (downloads := folder / "downloads").mkdir(exist_ok=True)
    driver, capabilities = kinds[os.environ.get("EIT_TEST_BROWSER", "chromium")](downloads)
    if not shutil.which(driver):
        pytest.skip(f"{driver} is not installed")
    log, said = folder / "driver.log", r"(?:successfully on port |Listening on [\d.]+:)(\d+)\D"
    with log.open("w") as stream, subprocess.Popen([driver, "--port=0"], stdout=stream) as process:
        try:
            port = wait_for(lambda: re.search(said, log.read_text()))[1]
            browser = Browser(int(port), capabilities, folder)
            try:
                yield browser
            finally:
                browser.call("", "DELETE")
        finally:
            process.terminate()
