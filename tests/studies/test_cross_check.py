import json
import subprocess
import sys

import pytest

from cases import small_mesh

pytestmark = pytest.mark.fenicsx

SETUP = """
[domain]
radius = 0.2
[electrodes]
count = 8
width = 0.07
contact_impedance = 0.01
[protocol]
drive = "adjacent"
measure = "adjacent"
current = 1e-3
"""
PLANT = """
from jax_backend.backend import JaxBackend
right = JaxBackend.contact_jacobian
JaxBackend.contact_jacobian = lambda *arguments: (1 + 1e-8) * right(*arguments)
"""


@pytest.mark.parametrize(("plant", "failed"), [("", []), (PLANT, ["contact Jacobian"])])
def test_check_fails_only_on_a_planted_error(tmp_path, plant, failed):
    (tmp_path / "rig.toml").write_text(SETUP)
    small_mesh().save(tmp_path / "rig.msh")
    code = f"{plant}\nfrom eit_fenicsx.cli import main\nmain()"
    arguments = ["check", "--json", "--setup", "rig.toml", "--mesh", "rig.msh", "--order", "2"]
    result = subprocess.run(
        [sys.executable, "-c", code, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == len(failed), result.stderr
    checks = json.loads(result.stdout)["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == failed
