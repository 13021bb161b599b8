"""How long the app's simulated tank takes from a move of the pointer to its image, in a browser.

The time runs from the pointer's event until the browser has drawn the image of that very place.
A single move finds the server idle. The last move of a quick drag waits for an earlier one too.
It needs Chromium and its driver. The arguments are presets, by default all that are tanks.
"""

import sys
import time
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from browser import DOWN, UP, Browser, open_browser
from running_app import RunningApp, run_app

MOVES, TARGET = 20, 0.3
# The command under the pictures changes with the image, and holds the place that it shows.
STOPWATCH = """(() => {
  window.delays = [];
  let moved = 0, picture = "";
  addEventListener("pointermove", (event) => { moved = event.timeStamp; }, true);
  new MutationObserver(() => {
    if (!$("#tank-command").textContent.includes(`,${$("#tank-x").value},${$("#tank-y").value},`)) {
      return;
    }
    const began = moved;
    requestAnimationFrame(() => setTimeout(() => {
      const seconds = (performance.now() - began) / 1000, drawn = $("#seen canvas").toDataURL();
      delays.push({ began, seconds, isNew: drawn !== picture });
      picture = drawn;
    }));
  }).observe($("#tank-command"), { childList: true });
  window.findLast = () => delays.find(({ began }) => began === moved);
})()"""


def time_moves(browser: Browser, steps: int) -> list[float]:
    """Drag the object round the tank, in moves of so many `steps`, 60 to a second."""
    left, top, width, height = browser.locate("#truth canvas")
    seconds = []
    for move in range(MOVES):
        angles = move + np.arange(1, steps + 1) / steps
        x, y = left + width * (0.5 + np.cos(angles) / 4), top + height * (0.5 + np.sin(angles) / 4)
        pause = {"type": "pause", "duration": 16}
        box = browser.read("#object-1 .disc", "getBoundingClientRect().toJSON()")
        start = box["x"] + box["width"] / 2, box["y"] + box["height"] / 2
        path = (step for place in zip(x, y, strict=True) for step in (place, pause))
        browser.point(start, DOWN, *path, UP)
        time.sleep(TARGET)  # asking the browser meanwhile would slow it
        found = browser.wait("findLast()", 20)
        assert found["isNew"]
        seconds.append(found["seconds"])
    return seconds


def time_rig(app: RunningApp, browser: Browser, preset: str) -> float:
    """Print the times of one rig, and return the longest of a move."""
    app.show(browser, "results")
    browser.evaluate(f"sessionStorage.setItem('setup', '\"{preset}\"')")
    began = time.perf_counter()
    app.show(browser, "tank")
    browser.wait("$('#tank-command')?.textContent")
    print(f"{preset}: the first image after {time.perf_counter() - began:.1f} s")
    browser.evaluate(STOPWATCH)
    longest = 0.0
    for name, steps in (("a single move", 1), ("the end of a quick drag", 12)):
        seconds = time_moves(browser, steps)
        print(f"  {name}: median {np.median(seconds):.3f} s, longest {max(seconds):.3f} s")
        longest = max(longest, *seconds)
    return longest


def main() -> None:
    with (
        TemporaryDirectory() as folder,
        run_app(Path(folder, "work")) as app,
        open_browser(Path(folder)) as browser,
    ):
        browser.resize(1366, 768)
        presets = sys.argv[1:] or ["kit4", "paper", "ktc2023"]
        longest = max(time_rig(app, browser, preset) for preset in presets)
    print(f"The longest of all is {longest:.3f} s, against a target of {TARGET} s.")


if __name__ == "__main__":
    main()
