"""The time from the command `eit app` until its page is up, which should be at most 3 s.

    python benchmarks/timing/app_start.py

The browser is open already, as a user's is. Each start has a new work folder. It needs the extra
`dev`, and Chromium with its driver.
"""

import subprocess
import sys
import time
from pathlib import Path
from statistics import median
from tempfile import TemporaryDirectory
from typing import Any

sys.path.append(str(Path(__file__).resolve().parents[2] / "tests"))

from browser import open_browser

REPEATS = 7
EIT = [sys.executable, "-P", "-m", "eit_fenicsx"]


def time_start(browser: Any, folder: Path) -> tuple[float, float, float]:
    """Time the address, the first screen with its examples, and `eit --version` for comparison."""
    began = time.perf_counter()
    subprocess.run([*EIT, "--version"], capture_output=True, check=True)
    bare, began = time.perf_counter() - began, time.perf_counter()
    command = [*EIT, "app", "--no-browser", "--folder", str(folder)]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as process:
        try:
            assert process.stdout
            address = process.stdout.readline().decode().strip()
            printed = time.perf_counter() - began
            browser.call("/url", url=address)
            browser.wait("$('#example-tank')")
            return printed, time.perf_counter() - began, bare
        finally:
            process.terminate()


def main() -> None:

    with TemporaryDirectory() as name, open_browser(Path(name)) as browser:
        runs = [time_start(browser, Path(name, f"work-{k}")) for k in range(REPEATS)]
    printed, shown, bare = zip(*runs, strict=True)
    print(f"The address is printed after {median(printed):.2f} s.")
    print(f"The page is up after {median(shown):.2f} s, and at worst after {max(shown):.2f} s.")
    print(f"That is {median(shown) / median(bare):.1f} times as long as `eit --version` takes.")


if __name__ == "__main__":
    main()
