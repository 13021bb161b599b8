import json
import subprocess
import sys

import pytest

from cases import small_mesh
from eit_fenicsx.cli.dispatch import app
from eit_fenicsx.studies import cross_check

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
# Both backends leak alike, and their transfer matrices stay symmetric.
LEAK = """
from eit_fenicsx.backend.fenicsx import FenicsxBackend
from eit_fenicsx.problem.acquisition.protocol import coefficients
from jax_backend.backend import JaxBackend
def leaking(right):
    def voltages(self, *arguments):
        drives, measures = coefficients(self._problem.protocol)
        drive, reading = self._problem.protocol.pairs.T
        return right(self, *arguments) + 1e-6 * (drives @ measures.T)[drive, reading]
    return voltages
for backend in (FenicsxBackend, JaxBackend):
    backend.voltages = leaking(backend.voltages)
"""


@pytest.mark.parametrize(
    ("plant", "failed"),
    [("", []), (PLANT, ["contact Jacobian"]), (LEAK, 2 * ["reciprocity"])],
    ids=["sound", "jacobian", "leak"],
)
@pytest.mark.slow
def test_check_fails_only_on_a_planted_error(tmp_path, plant, failed):
    (tmp_path / "rig.toml").write_text(SETUP)
    small_mesh().save(tmp_path / "rig.msh")
    code = f"{plant}\nfrom eit_fenicsx.cli import main\nmain()"
    arguments = ["check", "--json", "--setup", "rig.toml", "--mesh", "rig.msh", "--order", "2"]
    result = subprocess.run(
        [sys.executable, "-c", code, *arguments], cwd=tmp_path, capture_output=True, text=True
    )
    assert result.returncode == bool(failed), result.stderr
    checks = json.loads(result.stdout)["checks"]
    assert [check["name"] for check in checks if not check["passed"]] == failed


@pytest.mark.slow
def test_poor_contacts_are_no_cause_for_alarm(capsys):
    assert not app(["check", "--json", "--setup", "neonate"], standalone_mode=False)
    assert all(check["passed"] for check in json.loads(capsys.readouterr().out)["checks"])


@pytest.mark.parametrize(
    ("arguments", "expected"),
    [([], [(d, p) for d in (2, 3) for p in (1, 2, 3)]), (["--quality", "default"], [(2, 2)])],
)
def test_check_covers_every_element_unless_one_is_named(monkeypatch, capsys, arguments, expected):
    """Which models are compared. To compare them all takes minutes."""

    def fail_each(models, seed, admittivity):
        assert [model.backend for model in models] == ["fenicsx", "jax"]
        return [cross_check.Check("voltages", "both", 1.0, 1e-9, False)]

    monkeypatch.setattr(cross_check, "cross_check", fail_each)
    assert app(["check", "--json", *arguments], standalone_mode=False) == 1
    rows = json.loads(capsys.readouterr().out)["checks"]
    assert [(row["dimensions"], row["order"]) for row in rows] == expected
