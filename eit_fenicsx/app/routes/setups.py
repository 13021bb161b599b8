"""Setups: their text, a drawing of a draft, keeping one, and removing one."""

import asyncio
from pathlib import Path
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app import rigs
from eit_fenicsx.app.folder import PRESETS, check_name
from eit_fenicsx.app.handlers import Route
from eit_fenicsx.app.jobs import check_unused
from eit_fenicsx.app.worker import Worker

_PRESET_FILES = Path(eit.__file__).parent / "setup" / "presets"
_PATIENCE = 5.0  # seconds for which a draft waits for the drawing of an earlier one
_DRAWER = Worker()
_drawings: set[asyncio.Task[Any]] = set()


async def _draw_newest(path: Path) -> dict[str, Any]:
    """Draw a setup. A slip of the finger can ask for a vast mesh, which must not hold this up."""
    if _drawings and (await asyncio.wait(_drawings, timeout=_PATIENCE))[1]:
        _DRAWER.end()
    _drawings.add(drawing := asyncio.create_task(_DRAWER.call(rigs.draw_setup, path)))
    drawing.add_done_callback(_drawings.discard)
    return await drawing


class _Draft(Route):
    def read_draft(self) -> tuple[str, list[Path]]:
        """Read a setup's `text`, and list the files that it may name, by its `base`."""
        request = self.read_json()
        if not isinstance(text := request.get("text"), str) or not text.strip():
            raise eit.InputError("The setup has no text. Start from one of the built-in rigs.")
        return text, rigs.list_known_files(self.folder, str(request.get("base")))


class TablesRoute(_Draft):
    def post(self) -> None:
        self.send_json({"tables": rigs.parse_tables(self.read_draft()[0])})


class DrawingRoute(_Draft):
    async def post(self) -> None:
        with rigs.laying_out(*self.read_draft()) as path:
            self.send_json(await _draw_newest(path))


class SetupsRoute(_Draft):
    async def post(self) -> None:
        """Keep a draft, an EIDORS model among the `data`, or a calibration's `result`."""
        request, folder = self.read_json(), self.folder
        name = check_name(request.get("name"))
        if "data" in request:
            item = await rigs.add_model(folder, name, folder.find_data(request["data"]))
        elif "result" in request:
            own = folder.locate("results", request["result"])
            if not (file := own / "calibrated.toml").is_file():
                raise eit.InputError("This result has no setup. Calibrate the rig again.")
            item = await rigs.add_setup(folder, name, file.read_text("utf-8"), own.iterdir())
        else:
            item = await rigs.add_setup(folder, name, *self.read_draft())
            earlier = {setup["id"]: setup["name"] for setup in folder.list_items("setups")}
            if earlier.get(base := str(request.get("base"))) == name:
                rigs.replace_setup(folder, base, item["id"])
        self.send_json(item)


class SetupRoute(Route):
    def get(self, id: str) -> None:
        """Send the text of a preset or a setup. An EIDORS model has none."""
        path = _PRESET_FILES / f"{id}.toml" if id in PRESETS else Path(self.folder.find_setup(id))
        is_text = path.suffix == ".toml"
        self.send_json({"text": rigs.decode_setup(path.read_bytes()) if is_text else None})

    def patch(self, id: str) -> None:
        self.folder.get("setups", id)
        self.send_json(
            self.folder.save("setups", id, name=check_name(self.read_json().get("name")))
        )

    def delete(self, id: str) -> None:
        check_unused(self.folder, "setups", id)
        self.folder.remove("setups", id)
        self.send_json({})


class KeptDrawingRoute(Route):
    async def get(self, id: str) -> None:
        self.send_json(await _draw_newest(Path(self.folder.find_setup(id))))


ROUTES = [
    (r"/api/setups", SetupsRoute),
    (r"/api/setups/(\w+)", SetupRoute),
    (r"/api/setups/(\w+)/drawing", KeptDrawingRoute),
    (r"/api/drafts/tables", TablesRoute),
    (r"/api/drafts/drawing", DrawingRoute),
]
