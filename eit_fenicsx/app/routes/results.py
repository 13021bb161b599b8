"""Jobs and their results: starting, cancelling, downloading whole, and removing."""

import asyncio
import tempfile
import zipfile
from contextlib import suppress
from pathlib import Path
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.folder import check_name
from eit_fenicsx.app.handlers import Route
from eit_fenicsx.app.jobs import Jobs
from eit_fenicsx.app.rigs import remove_replaced
from eit_fenicsx.app.tasks import check_request, list_data


def start(settings: dict[str, Any]) -> None:
    settings["jobs"] = Jobs(settings["folder"])
    if settings["is_alone"]:
        settings["jobs"].recover()


async def stop(settings: dict[str, Any]) -> None:
    await settings["jobs"].stop()


class ResultsRoute(Route):
    def post(self) -> None:
        self.send_json(self.settings["jobs"].submit(check_request(self.read_json())))


class ResultRoute(Route):
    def patch(self, id: str) -> None:
        self.folder.get("results", id)
        name = check_name(self.read_json().get("name"))
        self.send_json(self.folder.save("results", id, name=name))

    async def delete(self, id: str) -> None:
        await self.settings["jobs"].cancel(id)
        self.folder.remove("results", id)
        remove_replaced(self.folder)
        self.send_json({})


class CancellationRoute(Route):
    async def post(self, id: str) -> None:
        await self.settings["jobs"].cancel(id)
        self.send_json(self.folder.get("results", id))


class ArchiveRoute(Route):
    async def get(self, id: str) -> None:
        """Send a result with its setup and command, and perhaps its data, laid out as here."""
        folder, result = self.folder, self.folder.get("results", id)
        request, parts = result["request"], [folder.locate("results", id)]
        with suppress(eit.InputError):  # a preset has no files
            parts.append(folder.locate("setups", request["setup"]))
        if "data" in self.request.arguments:
            for data in dict.fromkeys(list_data(request)):
                parts.append(folder.locate("data", data))
        remark = (
            f"# Made by eit-fenicsx {result['made_by']}. Run this in the folder that holds it,\n"
            "# with the data at the paths that it names.\n"
        )
        with tempfile.TemporaryDirectory() as scratch:
            path, text = Path(scratch, "result.zip"), f"{remark}{result['command']}\n"
            await asyncio.to_thread(_write_archive, path, folder.root, parts, text)
            self.offer_download(f"eit-{result['task']}-{id}.zip")
            await self.send_file(path, "application/zip")


def _write_archive(path: Path, root: Path, folders: list[Path], command: str) -> None:
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive:
        archive.writestr("command.txt", command)
        for file in (file for folder in folders for file in sorted(folder.rglob("*"))):
            if file.is_file():
                archive.write(file, file.relative_to(root))


ROUTES = [
    (r"/api/results", ResultsRoute),
    (r"/api/results/(\d+)", ResultRoute),
    (r"/api/results/(\d+)/cancel", CancellationRoute),
    (r"/api/results/(\d+)/archive", ArchiveRoute),
]
