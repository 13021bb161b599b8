"""The page, its scripts and its styles.

A script's address follows its path in the package, so that the app can import the report's drawing
code by a relative path, which the type checker follows too.
"""

from pathlib import Path

from tornado.web import HTTPError

import eit_fenicsx as eit
from eit_fenicsx.app.handlers import Route

_PACKAGE = Path(eit.__file__).parent
_PAGE = _PACKAGE / "app" / "page"
# Stated here, since the system's own table may be wrong, and a browser then refuses a module.
_TYPES = {"js": "text/javascript", "css": "text/css", "svg": "image/svg+xml"}


class PageRoute(Route):
    def get(self) -> None:
        base = f"/{self.settings['token']}/static/app/page"
        styles = [_PAGE / "style.css", *sorted(_PAGE.glob("styles/*.css"))]
        scripts = [*sorted(_PAGE.glob("screens/*.js")), _PAGE / "main.js"]
        tags = [
            tag.format(f"{base}/{path.relative_to(_PAGE).as_posix()}")
            for tag, paths in (
                ('<link rel="icon" href="{}">', [_PAGE / "icon.svg"]),
                ('<link rel="stylesheet" href="{}">', styles),
                ('<script type="module" src="{}"></script>', scripts),
            )
            for path in paths
        ]
        page = (_PAGE / "index.html").read_text(encoding="utf-8")
        self.finish(page.replace("<!-- styles and scripts -->", "\n".join(tags)))


class AssetRoute(Route):
    def get(self, name: str, ending: str) -> None:
        if not (path := _PACKAGE / f"{name}.{ending}").is_file():
            raise HTTPError(404)
        self.send_bytes(path.read_bytes(), f"{_TYPES[ending]}; charset=utf-8")


ROUTES = [
    (r"/", PageRoute),
    (r"/static/((?:app/page|result/report)(?:/[\w-]+)+)\.(js|css|svg)", AssetRoute),
]
