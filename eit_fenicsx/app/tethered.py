"""The command `eit`, which is interrupted as soon as its standard input closes.

So the server cancels a job by closing that pipe, and no job outlives a server that is killed.
"""

import os
import runpy
import signal
import threading


def _interrupt_at_end_of_input() -> None:
    os.read(0, 1)
    signal.raise_signal(signal.SIGTERM)


if __name__ == "__main__":
    threading.Thread(target=_interrupt_at_end_of_input, daemon=True).start()
    runpy.run_module("eit_fenicsx", run_name="__main__")
