"""The second process draws the very figure that the command would have drawn itself."""

import os
import subprocess
import sys

import pytest

from cases import ROOT

PLAIN = str(ROOT / "tests" / "inputs" / "plain.csv")
pytestmark = pytest.mark.skipif(
    sys.platform != "linux" or len(os.sched_getaffinity(0)) < 2, reason="it needs Linux and 2 cores"
)
# Each of these is run before the command.
FORKED, ALONE = "", "import matplotlib"
FAILING = "import eit_fenicsx.cli.plotter as p; p._read_result = None"


def draw(folder, before, *arguments):
    """Give the picture, and whether the command's own process drew it."""
    folder.mkdir()
    told = "atexit.register(lambda: print('eit_fenicsx.plots.plot' in sys.modules))"
    program = f"import atexit, sys; {told}\n{before}\nfrom eit_fenicsx.cli import main; main()"
    printed = subprocess.check_output([sys.executable, "-c", program, *arguments], cwd=folder)
    (picture,) = folder.rglob("*.png")
    return picture.read_bytes(), printed.split()[-1] == b"True"


@pytest.mark.slow
@pytest.mark.fenicsx
@pytest.mark.parametrize("command", ["invert", "image --linear", "image --segment"])
def test_both_ways_give_one_picture(tmp_path, command):
    own, is_own = draw(tmp_path / "alone", ALONE, *command.split(), PLAIN)
    assert is_own
    assert draw(tmp_path / "forked", FORKED, *command.split(), PLAIN) == (own, False)


@pytest.mark.slow
def test_the_command_draws_if_the_second_process_fails(tmp_path):
    picture, is_own = draw(tmp_path / "failing", FAILING, "image", "--linear", PLAIN)
    assert is_own and picture.startswith(b"\x89PNG")
