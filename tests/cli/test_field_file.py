"""`eit invert --field`."""

import json
import sys

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import assert_refused, run_eit
from eit_fenicsx.cli.options.field_file import load_field

RAMP = """
import eit_fenicsx as eit
print("a word of the file's own")  # σ
def ramp(p, x):
    return p["Level"] + x @ p["slopes"]
field = eit.Field(ramp, {"Level": 0.5, "slopes": [0.0, 0.0]})
if __name__ == "__main__":
    raise SystemExit
"""


@pytest.fixture
def script(tmp_path, monkeypatch):
    monkeypatch.setattr(sys, "path", [*sys.path])
    (tmp_path / "ramp.py").write_text(RAMP, "utf-8")
    return tmp_path / "ramp.py"


@pytest.mark.slow
def test_a_field_is_fitted_and_its_file_is_kept(script, tmp_path):
    truth = load_field(script).with_parameters([0.7, 0.2, -0.1])
    model = eit.Model(eit.Setup.load("paper"), quality="paper")
    np.savetxt(tmp_path / "data.csv", model.simulate(truth, noise=1e-4, seed=0))
    command = "invert", "data.csv", "--quality", "paper", "--field", "ramp.py"
    result = run_eit(*command, "--fix", "Level=0.7", "--samples", 16, "--json", cwd=tmp_path)
    answer = json.loads(result.stdout)
    assert (result.returncode, answer["names"], answer["std"][0]) == (0, truth.names, 0)
    assert answer["parameters"] == pytest.approx(truth.parameters, rel=1e-2)
    assert len([*(tmp_path / "eit-data").iterdir()]) == 4
    printed = run_eit("info", "eit-data/fit.json", cwd=tmp_path).stdout
    assert all(word in printed for word in ("converged", "slopes[1]", "±", "fixed", "R-hat"))

    (tmp_path / "out").mkdir()
    (tmp_path / "out" / "fit.json").symlink_to(script)
    assert_refused_after_printing(run_eit(*command, "-o", "out", cwd=tmp_path), "reads that file")
    assert script.read_text("utf-8") == RAMP
    assert_refused(run_eit(*command, "--circles", 2, cwd=tmp_path), "Leave out --circles")


def assert_refused_after_printing(result, words):
    assert (result.returncode, result.stdout) == (2, "")
    assert words in result.stderr.splitlines()[-1]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_the_file_as_editors_save_it(script, encoding):
    script.write_bytes(RAMP.replace("σ", "µ").replace("\n", "\r\n").encode(encoding))
    assert load_field(script).names == ["Level", "slopes[0]", "slopes[1]"]


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ("x = 1", "does not define `field`. Add the line field = eit.Field"),
        (RAMP.replace("field = ", "mine = "), "Add the line field = mine"),
        ("def field(p, x): ...", "`field` is a function, not an eit.Field"),
        ("\ndef f(:", "line 2: SyntaxError"),
        ("\0", "SyntaxError"),
        ("\n\nimport no_such_package", "line 3: ModuleNotFoundError.*Install it"),
        ("1 / 0", "line 1: ZeroDivisionError"),
        ("raise SystemExit(0)", "line 1: the file ends the program"),
        (RAMP.replace("0.5", "None"), "line 6: The parameter 'Level' must be numbers"),
    ],
)
def test_a_faulty_file_gets_one_line(script, text, words):
    script.write_text(text, "utf-8")
    with pytest.raises(eit.InputError, match=words) as caught:
        load_field(script)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(("name", "words"), [("gone.py", "gone.py"), ("data.csv", "ends in .py")])
def test_another_path_is_refused(tmp_path, name, words):
    with pytest.raises(eit.InputError, match=words):
        load_field(tmp_path / name)
