"""The simulated tank: what a rig would see, and its data as files."""

import asyncio
from collections.abc import Callable
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

import eit_fenicsx as eit
from eit_fenicsx.app.handlers import Route
from eit_fenicsx.app.process import run_command
from eit_fenicsx.app.tasks import format_command
from eit_fenicsx.app.views.scene import Scene
from eit_fenicsx.app.worker import Worker

_DATA, _EMPTY = "simulated.csv", "empty.csv"
_WORKER = Worker()
_under_way: list[str] = []  # the setup of each call that the worker has not answered


async def _compute[T](setup: str, function: Callable[[Any], T], argument: Any) -> T:
    _under_way.append(setup)
    try:
        return await _WORKER.call(function, argument)
    finally:
        _under_way.remove(setup)


class _TankRoute(Route):
    def read_scene(self, setup: str) -> Scene:
        return Scene.read(self.folder.find_setup(setup), self.read_json())

    def list_arguments(self, scene: Scene, output: str | Path) -> list[str]:
        """List the arguments that make a scene's file, with paths from the work folder."""
        return [self.folder.shorten(word) for word in scene.list_arguments(str(output))]

    async def simulate(self, scene: Scene, output: Path) -> None:
        """Write a scene's file by running its command, so that the two cannot differ."""
        outcome = await run_command(self.list_arguments(scene, output), self.folder.root)
        if not output.exists():
            raise eit.InputError(outcome.message)


class TankRigRoute(_TankRoute):
    async def get(self, setup: str) -> None:
        from eit_fenicsx.app.views.tank import describe_tank

        if any(other != setup for other in _under_way):  # a large rig can take minutes
            _WORKER.end()
        self.send_json(await _compute(setup, describe_tank, self.folder.find_setup(setup)))


class TankViewRoute(_TankRoute):
    async def post(self, setup: str) -> None:
        from eit_fenicsx.app.views.tank import observe_scene

        scene = self.read_scene(setup)
        files = (scene, _DATA), (scene.make_reference(), _EMPTY)
        commands = [format_command(self.list_arguments(*file)) for file in files]
        self.send_json(await _compute(setup, observe_scene, scene) | {"commands": commands})


class TankFileRoute(_TankRoute):
    async def post(self, setup: str) -> None:
        with TemporaryDirectory() as scratch:
            await self.simulate(self.read_scene(setup), path := Path(scratch, _DATA))
            await self.send_file(path, "text/csv")


class TankDataRoute(_TankRoute):
    async def post(self, setup: str) -> None:
        """Keep the scene as a data set, with the empty tank as its reference."""
        scene, folder = self.read_scene(setup), self.folder
        count, empty = len(scene.objects), scene.make_reference()
        reference, id = folder.reserve("data"), folder.reserve("data")
        outcomes = await asyncio.gather(
            self.simulate(empty, folder.locate("data", reference) / _EMPTY),
            self.simulate(scene, folder.locate("data", id) / _DATA),
            return_exceptions=True,
        )
        for failure in filter(None, outcomes):
            folder.remove("data", reference)
            folder.remove("data", id)
            raise failure
        suggestion: dict[str, Any] = {"task": "calibrate", "setup": setup, "options": {}}
        self.add_item(reference, f"Simulation {id}, reference", _EMPTY, empty, suggestion)
        suggestion |= {"task": "image", "options": {"reference": reference}}
        name = f"Simulation {id}, {count} object{'s' * (count != 1)}"
        self.add_item(id, name, _DATA, scene, suggestion)
        self.send_json({"id": id})

    def add_item(
        self, id: str, name: str, file: str, scene: Scene, suggestion: dict[str, Any]
    ) -> None:
        about = f"Made by: {format_command(self.list_arguments(scene, file))}"
        self.folder.save(
            "data", id, name=name, file=file, state="reading", about=about, suggestion=suggestion
        )


ROUTES = [
    (r"/api/tank/(\w+)", TankRigRoute),
    (r"/api/tank/(\w+)/view", TankViewRoute),
    (r"/api/tank/(\w+)/file", TankFileRoute),
    (r"/api/tank/(\w+)/data", TankDataRoute),
]
