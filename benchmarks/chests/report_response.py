"""How long a report takes to open and to answer each kind of choice, in Chromium.

Give the report's path. The times are the CPU time of the page's main thread, painting included.
"""

import sys
import tempfile
from importlib import import_module
from pathlib import Path
from typing import Any

SET = "((e, v) => (e.value = v, e.dispatchEvent(new Event('{2}'))))($('#{0}'), {1})"
CHOICES = {
    "the next breath": "$('[data-step=\"1\"]').click()",
    "a far frame": SET.format("slider", "0.7 * $('#slider').max", "input"),
    "a stretch": "$('#mode-stretch').click()",
    "all of the recording": SET.format("to-a", 1e9, "change"),
    "a region": SET.format("region", 2, "change"),
    "two stretches": "$('#mode-pair').click()",
    "a pixel": SET.format("region", -1, "change"),
    "another pixel": SET.format("row", 12, "change"),
    "another zero": "$('#levelled').click()",
}
PAINTED = "new Promise((done) => requestAnimationFrame(() => setTimeout(done)))"


def read_cpu_time(browser: Any) -> float:
    """Wait until the page is painted, and return the CPU time of its main thread in s."""
    browser.evaluate(PAINTED)
    answer = browser.call("/goog/cdp/execute", cmd="Performance.getMetrics", params={})
    return next(float(m["value"]) for m in answer["metrics"] if m["name"] == "ThreadTime")


def measure(browser: Any, report: Path) -> None:
    browser.call("/goog/cdp/execute", cmd="Performance.enable", params={})
    browser.open(report)
    print(f"opening: {read_cpu_time(browser):.2f} s")
    for name, script in CHOICES.items():
        browser.locate("#choice")
        start = read_cpu_time(browser)
        browser.evaluate(script)
        print(f"{name}: {read_cpu_time(browser) - start:.3f} s")
    assert not browser.read("#failure")


if __name__ == "__main__":
    sys.path.append(str(Path(__file__).parents[2] / "tests"))
    with (
        tempfile.TemporaryDirectory() as scratch,
        import_module("browser").open_browser(Path(scratch)) as started,
    ):
        measure(started, Path(sys.argv[1]).resolve())
