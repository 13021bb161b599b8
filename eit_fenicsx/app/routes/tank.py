"""The simulated tank: what a rig would see, and its data as files."""

import asyncio
import shlex
import sys
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.handlers import Route
from eit_fenicsx.app.views.scene import Scene
from eit_fenicsx.app.worker import Worker

_WORKER = Worker()
_DATA, _EMPTY = "simulated.csv", "empty.csv"


class _Tank(Route):
    def read_scene(self, setup: str) -> Scene:
        return Scene.read(self.folder.find_setup(setup), self.read_json())

    def format_command(self, scene: Scene, output: str) -> str:
        """Write the command that makes a scene's file, when it is run in the work folder."""
        return shlex.join(["eit", *map(self.folder.shorten, scene.list_arguments(output))])

    async def simulate(self, scene: Scene, output: Path) -> None:
        """Write a scene's file by running its command, so that the two cannot differ."""
        command = [sys.executable, "-P", "-m", "eit_fenicsx", *scene.list_arguments(str(output))]
        process = await asyncio.create_subprocess_exec(
            *command, stdout=asyncio.subprocess.DEVNULL, stderr=asyncio.subprocess.PIPE
        )
        said = (await process.communicate())[1].decode(errors="replace").strip()
        if process.returncode:
            raise eit.InputError(said or "The simulation stopped. Try again.")


class Rig(_Tank):
    async def get(self, setup: str) -> None:
        from eit_fenicsx.app.views.tank import describe_tank

        self.send_json(await _WORKER.call(describe_tank, self.folder.find_setup(setup)))


class View(_Tank):
    async def post(self, setup: str) -> None:
        from eit_fenicsx.app.views.tank import observe_scene

        scene = self.read_scene(setup)
        commands = [
            self.format_command(scene, _DATA),
            self.format_command(scene.make_reference(), _EMPTY),
        ]
        self.send_json(await _WORKER.call(observe_scene, scene) | {"commands": commands})


class File(_Tank):
    async def post(self, setup: str) -> None:
        with TemporaryDirectory(prefix=".", dir=self.folder.root) as scratch:
            await self.simulate(self.read_scene(setup), path := Path(scratch, _DATA))
            await self.send_file(path, "text/csv")


class Data(_Tank):
    async def post(self, setup: str) -> None:
        """Keep the scene as a data set, with the empty tank as its reference."""
        scene = self.read_scene(setup)
        count, empty = len(scene.objects), scene.make_reference()
        ids = reference, id = self.folder.reserve("data"), self.folder.reserve("data")
        paths = (
            self.folder.locate("data", reference) / _EMPTY,
            self.folder.locate("data", id) / _DATA,
        )
        outcomes = await asyncio.gather(
            *map(self.simulate, (empty, scene), paths), return_exceptions=True
        )
        for failure in filter(None, outcomes):
            for reserved in ids:
                self.folder.remove("data", reserved)
            raise failure
        suggestion: dict[str, Any] = {"task": "calibrate", "setup": setup, "options": {}}
        self.add_item(reference, f"Simulation {id}, empty", _EMPTY, empty, suggestion)
        suggestion |= {"task": "image", "options": {"reference": reference}}
        name = f"Simulation {id}, {count} object{'s' * (count != 1)}"
        self.add_item(id, name, _DATA, scene, suggestion)
        self.send_json({"id": id})

    def add_item(
        self, id: str, name: str, file: str, scene: Scene, suggestion: dict[str, Any]
    ) -> None:
        about = f"Simulated by: {self.format_command(scene, file)}"
        self.folder.save(
            "data", id, name=name, file=file, state="reading", about=about, suggestion=suggestion
        )


ROUTES = [
    (r"/api/tank/(\w+)", Rig),
    (r"/api/tank/(\w+)/view", View),
    (r"/api/tank/(\w+)/file", File),
    (r"/api/tank/(\w+)/data", Data),
]
