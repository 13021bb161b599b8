"""Take the README's picture of the app, in which it shows the image of a simulated tank.

    python benchmarks/app_screenshot.py PICTURE.png

It needs the extra `dev`, and Chromium with its driver.
"""

import sys
from pathlib import Path
from tempfile import TemporaryDirectory

from PIL import Image

sys.path.append(str(Path(__file__).resolve().parents[1] / "tests"))

from browser import open_browser
from running_app import run_app


def main(picture: str) -> None:
    with (
        TemporaryDirectory() as name,
        run_app(Path(name, "work")) as app,
        open_browser(Path(name)) as browser,
    ):
        result = app.run_job(app.add_example("tank"))
        browser.resize(1366, 776)
        app.show(browser, f"results/{result['id']}")
        browser.wait("$('.explorer [data-electrode]') && !$('.spinner')")
        browser.save_screenshot(Path(picture))
    with Image.open(picture) as taken:
        taken.convert("RGB").save(picture, optimize=True)


if __name__ == "__main__":
    main(*sys.argv[1:])
