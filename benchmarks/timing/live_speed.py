"""How fast `eit live` is, in the terminal and on the app's page: live_speed.py [PART] [SIZE]

- flood: 500,000 frames of 208 values through a pipe, for the rate and the memory. Needs Linux.
- paced: 20 s at 1,000 frames a second through a socket, for how late each line of JSON is.
- page: 10 s each at 50 and at 1,000 frames a second, for the page's rate and lateness in Chromium.

One frame in a hundred has a saturated drive. SIZE replaces the frames or the seconds.
"""

import json
import os
import socket
import subprocess
import sys
import threading
import time
from collections import Counter
from itertools import chain, cycle, islice
from pathlib import Path
from tempfile import TemporaryDirectory

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[2] / "tests"))
from browser import open_browser
from live_rig import SETUP, make_frames, saturate, write_line
from running_app import run_app

FRAMES = make_frames(1010)
LINES = [write_line(saturate(f) if k % 100 == 99 else f, "v: ") for k, f in enumerate(FRAMES)]
OPENING, POOL = LINES[:11], LINES[11:]
# For each image that the page draws: its frame, and the time in ms just after it was painted.
WATCH_PAGE = """((stage) => {
  window.painted = [];
  new MutationObserver(() => {
    const frame = Number(stage.dataset.frame);
    requestAnimationFrame(() => setTimeout(() => painted.push([frame, Date.now()])));
  }).observe(stage, { attributeFilter: ["data-frame"] });
})($("#live-picture"))"""


def start_command(folder: Path, source: str, *options: str) -> "subprocess.Popen[bytes]":
    (folder / "rig.toml").write_text(SETUP)
    command = [sys.executable, "-m", "eit_fenicsx", "live", source, "--setup", "rig.toml", "--json"]
    pipe = subprocess.PIPE
    return subprocess.Popen([*command, *options], cwd=folder, stdin=pipe, stdout=pipe)


def read_usage(pid: int) -> tuple[float, float]:
    """Read a process's CPU time in s, and its resident memory in MB."""
    fields = Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()
    seconds = (int(fields[11]) + int(fields[12])) / os.sysconf("SC_CLK_TCK")
    return seconds, int(fields[21]) * os.sysconf("SC_PAGE_SIZE") / 1e6


def send_paced(connection: socket.socket, rate: float, seconds: float) -> list[float]:
    """Send the frames after the opening ones, and list when each was due, in s since 1970."""
    due = (time.time() + np.arange(round(rate * seconds)) / rate).tolist()
    for moment, line in zip(due, cycle(POOL)):
        time.sleep(max(moment - time.time(), 0))
        connection.sendall(line)
    return due


def describe_lateness(seconds: "list[float]") -> str:
    median, most, worst = 1e3 * np.quantile(seconds, [0.5, 0.99, 1])
    return f"late by {median:.0f} ms (99%: {most:.0f}, worst: {worst:.0f})"


def flood(folder: Path, count: int = 500_000) -> None:
    process, statuses, marks = start_command(folder, "-", "--record", "all"), Counter[str](), []
    assert process.stdin and process.stdout
    lines = islice(chain(OPENING, cycle(POOL)), count + len(POOL))  # the rest fills the buffer
    threading.Thread(target=process.stdin.writelines, args=(lines,)).start()
    for number, line in enumerate(process.stdout, start=1):
        statuses[json.loads(line)["status"]] += 1
        if number % (count // 10) == 0 and number <= count:
            marks.append((time.monotonic(), *read_usage(process.pid)))
        if number == count:
            threading.Timer(1, process.stdin.close).start()
    wall, cpu, memory = np.transpose(marks)
    rates = (f"{0.9 * count / np.ptp(seconds):,.0f}" for seconds in (wall, cpu))
    print("flood, recording: {} frames a second, and {} a second of CPU time".format(*rates))
    print(f"  MB after each tenth of {count:,} frames: {' '.join(f'{m:.0f}' for m in memory)}")
    print(f"  {dict(statuses)}, exit {process.wait()}")


def paced(folder: Path, seconds: int = 20) -> None:
    with socket.create_server(("127.0.0.1", 0)) as server:
        source = f"tcp://127.0.0.1:{server.getsockname()[1]}"
        process, printed = start_command(folder, source, "--give-up", "0"), list[float]()
        connection, output = server.accept()[0], process.stdout
    assert output
    connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
    connection.sendall(b"".join(OPENING))
    list(islice(output, len(OPENING)))
    reader = threading.Thread(target=lambda: printed.extend(time.time() for _ in output))
    reader.start()
    with connection:
        due = send_paced(connection, 1000, seconds)
    reader.join()
    late = [shown - sent for shown, sent in zip(printed, due, strict=True)]
    print(f"paced: all {len(late):,} frames at 1,000 a second, {describe_lateness(late)}")


def page(folder: Path, seconds: int = 10) -> None:
    with run_app(folder / "work") as app, open_browser(folder) as browser:
        (setup,) = app.upload({"rig.toml": SETUP.encode()})["setups"]
        for rate in (50, 1000):
            with socket.create_server(("127.0.0.1", 0)) as server:
                source = f"127.0.0.1:{server.getsockname()[1]}"
                app.call("api/live", {"kind": "tcp", "source": source, "setup": setup})
                connection = server.accept()[0]
            connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            connection.sendall(b"".join(OPENING))
            app.show(browser, "live")
            browser.resize(1366, 768)
            browser.wait("$('#live-picture')?.dataset.frame")
            browser.evaluate(WATCH_PAGE)
            with connection:
                due = send_paced(connection, rate, seconds)
                first_paints = dict(reversed(browser.evaluate("painted")))
                app.call("api/live", method="DELETE")
            shown = {n - len(OPENING) - 1: ms for n, ms in first_paints.items() if n > len(OPENING)}
            late = [ms / 1e3 - due[k] for k, ms in shown.items()]
            images = f"{len(shown) / seconds:.0f} images a second"
            print(f"page, {rate} frames a second: {images}, {describe_lateness(late)}")


if __name__ == "__main__":
    for part in (flood, paced, page):
        if sys.argv[1:2] in ([], [part.__name__]):
            with TemporaryDirectory() as scratch:
                part(Path(scratch), *map(int, sys.argv[2:]))
