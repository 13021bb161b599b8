"""Data: the examples, how a file is read, a look at its values, and its removal."""

from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app import signals
from eit_fenicsx.app.folder import check_name
from eit_fenicsx.app.handlers import Route
from eit_fenicsx.app.intake import EXAMPLES, Intake
from eit_fenicsx.app.jobs import check_unused
from eit_fenicsx.app.tasks import READING, check_options
from eit_fenicsx.app.worker import Worker

_READER = Worker()


def start(settings: dict[str, Any]) -> None:
    settings["intake"] = Intake(settings["folder"])
    if settings["is_alone"]:
        settings["intake"].recover()


async def stop(settings: dict[str, Any]) -> None:
    await settings["intake"].stop()


class ExamplesRoute(Route):
    def get(self) -> None:
        self.send_json([{"key": key, **example._asdict()} for key, example in EXAMPLES.items()])

    def post(self) -> None:
        self.send_json(self.settings["intake"].add_example(str(self.read_json().get("key"))))


class DataRoute(Route):
    async def patch(self, id: str) -> None:
        """Rename an item, or read it anew with other options."""
        request, item = self.read_json(), self.folder.get("data", id)
        if "name" in request:
            item = self.folder.save("data", id, name=check_name(request["name"]))
        if "reading" in request:
            reading = check_options(request["reading"], READING)
            if item["state"] in ("recording", "simulating"):
                raise eit.InputError("This file is still being written. Wait until it is whole.")
            await self.settings["intake"].cancel(id)
            item = self.folder.save("data", id, reading=reading, state="reading")
        self.send_json(item)

    async def delete(self, id: str) -> None:
        if self.folder.get("data", id)["state"] == "recording":
            raise eit.InputError("This is still being recorded. Stop the recording first.")
        check_unused(self.folder, "data", id)
        await self.settings["intake"].cancel(id)
        self.folder.remove("data", id)
        self.send_json({})


class ValuesRoute(Route):
    async def get(self, id: str, frame: str | None) -> None:
        variable = self.folder.get("data", id).get("reading", {}).get("variable")
        source = self.folder.find_data(id), variable
        if frame is None:
            self.send_json(await _READER.call(signals.describe_levels, *source))
        else:
            self.send_json(await _READER.call(signals.describe_frame, *source, int(frame)))


ROUTES = [
    (r"/api/examples", ExamplesRoute),
    (r"/api/data/(\d+)", DataRoute),
    (r"/api/data/(\d+)/(?:levels|frames/([0-9]{1,9}))", ValuesRoute),
]
