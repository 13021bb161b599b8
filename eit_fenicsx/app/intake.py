"""Finding out what each new data item holds, and simulating the examples."""

import asyncio
import os
from typing import Any, NamedTuple

import eit_fenicsx as eit
from eit_fenicsx.app.background import Background
from eit_fenicsx.app.folder import Item, WorkFolder
from eit_fenicsx.app.process import run_command
from eit_fenicsx.app.rigs import FILE, add_setup
from eit_fenicsx.app.tasks import list_flags, name_data


class Example(NamedTuple):
    """An example of `eit demo --data`, with the task to try on it."""

    name: str
    about: str
    task: str
    options: tuple[tuple[str, str], ...] = ()


EXAMPLES = {
    "tank": Example(
        "Two rods in a tank",
        "A resistive rod at the upper left, and a conductive one at the lower right.",
        "image",
    ),
    "recording": Example(
        "A moving rod",
        "Ten frames of the empty tank, and then a resistive rod that goes round once.",
        "image",
        (("reference-frames", "1-10"),),
    ),
    "3d": Example(
        "A ball in 3D", "A resistive ball in a cylinder with two rings of electrodes.", "image"
    ),
    "chest": Example(
        "A breathing chest", "An adult whose left lung gets little air at the back.", "lungs"
    ),
    "peep": Example(
        "A PEEP trial", "Eleven steps from 24 down to 4 cmH2O, with airway pressure.", "titrate"
    ),
}


class Intake:
    """Runs `eit info` on every data item whose state is "reading", whoever has saved it."""

    def __init__(self, folder: WorkFolder) -> None:
        self._folder, self._reading, self._simulating = folder, Background(), Background()
        self._turn = asyncio.Semaphore(min(os.cpu_count() or 1, 4))
        self._changed = asyncio.Event()
        folder.listeners.append(self._changed.set)
        self._watcher = asyncio.create_task(self._watch())

    def add_example(self, key: str) -> Item:
        """Begin to simulate an example, or return it if it is here already."""
        if key not in EXAMPLES:
            raise eit.InputError(f"There is no such example. Choose one of: {', '.join(EXAMPLES)}.")
        for item in self._folder.list_items("data"):
            if item.get("example") == key and item["state"] != "failed":
                return item
        id, example = self._folder.reserve("data"), EXAMPLES[key]
        self._simulating.begin(id, self._simulate(id, key))
        record = {"name": example.name, "about": f"Simulated. {example.about}", "example": key}
        return self._folder.save("data", id, **record, file="data.csv", state="simulating")

    async def cancel(self, id: str) -> None:
        """End any work on an item. The caller must change or remove it next, without waiting."""
        await self._simulating.cancel(id)
        while id in self._reading:
            await self._reading.cancel(id)

    async def stop(self) -> None:
        self._watcher.cancel()
        await asyncio.gather(self._reading.cancel_all(), self._simulating.cancel_all())

    def recover(self) -> None:
        """Take up what an earlier app left unfinished."""
        for item in self._folder.list_items("data"):
            if item["state"] == "recording":
                self._folder.save("data", item["id"], state="reading")
            elif item["state"] == "simulating":
                self._simulating.begin(item["id"], self._simulate(item["id"], item["example"]))

    async def _watch(self) -> None:
        while True:
            self._changed.clear()
            for item in reversed(self._folder.list_items("data")):
                if item["state"] == "reading" and item["id"] not in self._reading:
                    self._reading.begin(item["id"], self._inspect(item))
            await self._changed.wait()

    async def _inspect(self, item: Item) -> None:
        folder, id = self._folder, item["id"]
        async with self._turn:
            try:
                path, flags = name_data(folder, id), list_flags(folder, item.get("reading", {}))
                facts, _, message = await run_command(["info", path, *flags, "--json"], folder.root)
            except (eit.InputError, OSError) as error:
                facts, message = None, str(error)
        message = message.replace(f"data/{id}/", "")
        folder.save("data", id, state="ready" if facts else "failed", facts=facts, message=message)

    async def _simulate(self, id: str, key: str) -> None:
        folder = self._folder
        try:
            arguments = ["demo", "--data", key, "-o", f"data/{id}", "--json"]
            if not (outcome := await run_command(arguments, folder.root)).printed:
                raise eit.SolverError(outcome.message)
            suggestion = await self._share_out(id, EXAMPLES[key])
            folder.save("data", id, state="reading", suggestion=suggestion)
        except (eit.InputError, eit.SolverError, OSError) as error:
            folder.save("data", id, state="failed", message=str(error))

    async def _keep_rig(self, text: str) -> str:
        """Return the id of an example's setup, which several examples may share."""
        folder, name = self._folder, f"Example {'cylinder' if 'cylinder' in text else 'tank'}"
        for setup in folder.list_items("setups"):
            if setup.get("is_example") and setup["name"] == name and "replaced_by" not in setup:
                return setup["id"]
        setup = await add_setup(folder, name, text, [])
        return folder.save("setups", setup["id"], is_example=True)["id"]

    async def _share_out(self, id: str, example: Example) -> dict[str, Any]:
        """Make items of an example's rig and reference. Return the request that uses them."""
        folder, own = self._folder, self._folder.locate("data", id)
        setup, options = "adult", dict(example.options)
        if (rig := own / FILE).exists():
            setup = await self._keep_rig(rig.read_text())
            rig.unlink()
        if (empty := own / "empty.csv").exists():
            options["reference"] = other = folder.reserve("data")
            empty.rename(folder.locate("data", other) / empty.name)
            folder.save(
                "data",
                other,
                name=f"{example.name}: empty",
                about="Simulated. The same tank with nothing in it.",
                file=empty.name,
                state="reading",
                suggestion={"task": "calibrate", "setup": setup, "options": {}},
            )
        return {"task": example.task, "setup": setup, "options": options}
