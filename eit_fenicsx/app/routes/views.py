"""What the explorers show of a result, and its figure for a paper.

The modules that load NumPy are imported at the first request, so that the page is up at once.
"""

from pathlib import Path
from typing import Any

from eit_fenicsx.app.handlers import Route
from eit_fenicsx.app.worker import Worker

_WORKER = Worker()
_TYPES = {"png": "image/png", "svg": "image/svg+xml", "pdf": "application/pdf"}


class _ViewRoute(Route):
    def find_file(self, id: str, name: str) -> Path:
        """Return the path of a file of a result that has not been removed."""
        self.folder.get("results", id)
        return self.folder.locate("results", id) / name


class ImageViewRoute(_ViewRoute):
    async def get(self, id: str) -> None:
        from eit_fenicsx.app.views.image import describe_image

        self.send_json(await _WORKER.call(describe_image, self.find_file(id, "image.mat")))


class ImageFrameRoute(_ViewRoute):
    async def get(self, id: str, layer: str, frame: str) -> None:
        from eit_fenicsx.app.views.image import read_frame

        path = self.find_file(id, "image.mat")
        self.send_json(await _WORKER.call(read_frame, path, layer, int(frame)))


class CellCourseRoute(_ViewRoute):
    async def get(self, id: str, layer: str, cell: str) -> None:
        from eit_fenicsx.app.views.image import read_course

        path = self.find_file(id, "image.mat")
        self.send_json(await _WORKER.call(read_course, path, layer, int(cell)))


class FitViewRoute(_ViewRoute):
    async def get(self, id: str) -> None:
        from eit_fenicsx.app.views.fit import describe_fit

        self.send_json(await _WORKER.call(describe_fit, self.find_file(id, "fit.json")))


class CalibratedRigRoute(_ViewRoute):
    async def get(self, id: str) -> None:
        from eit_fenicsx.app.views.body import describe_rig

        self.send_json(await _WORKER.call(describe_rig, str(self.find_file(id, "calibrated.toml"))))


class PaperFigureRoute(_ViewRoute):
    async def get(self, id: str, kind: str, ending: str) -> None:
        """Draw an image or a fit. The query may have `fade`, `corner`, slices and a `frame`."""
        from eit_fenicsx.app.views.paper import draw_figure

        path = self.find_file(id, "fit.json" if kind == "fit" else "image.mat")
        options: dict[str, Any] = {n: n in self.request.arguments for n in ("fade", "corner")}
        options["slice"] = self.get_arguments("slice") or None
        text = self.get_argument("frame", "")
        frame = int(text) if text.isdecimal() and len(text) < 10 else None
        content = await _WORKER.call(draw_figure, path, ending, frame, options)
        self.offer_download(f"{kind}.{ending}")
        self.send_bytes(content, _TYPES[ending])


ROUTES = [
    (r"/api/views/(\d+)/image", ImageViewRoute),
    (r"/api/views/(\d+)/image/([\w-]+)/frames/(\d{1,9})", ImageFrameRoute),
    (r"/api/views/(\d+)/image/([\w-]+)/cells/(\d{1,9})", CellCourseRoute),
    (r"/api/views/(\d+)/fit", FitViewRoute),
    (r"/api/views/(\d+)/rig", CalibratedRigRoute),
    (r"/api/views/(\d+)/(image|fit)\.(png|svg|pdf)", PaperFigureRoute),
]
