"""Real launches on several ranks, against the same work in one process."""

import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

from cases import assert_refused, mpirun, relative, run_eit

pytestmark = pytest.mark.fenicsx


def one_solve(folder, launcher=(), name="one_solve.py"):
    script = Path(__file__).with_name(name)
    subprocess.run([*launcher, sys.executable, script, folder / "rank"], check=True, timeout=600)
    return [dict(np.load(path)) for path in sorted(folder.glob("rank-*.npz"))]


@pytest.mark.slow
def test_ranks_share_the_matrix_and_get_the_serial_answers(tmp_path_factory):
    (serial,) = one_solve(tmp_path_factory.mktemp("serial"))
    entries = serial.pop("share")
    for count in (2, 3):
        ranks = one_solve(tmp_path_factory.mktemp("ranks"), mpirun(count))
        shares = [rank["share"] for rank in ranks]
        assert (len(shares), sum(shares)) == (count, entries)
        assert max(shares) < 1.25 * entries / count
        for rank in ranks:
            errors = {name: relative(rank[name], expected) for name, expected in serial.items()}
            assert max(errors.values()) < 1e-8, errors


@pytest.mark.slow
def test_fields_tensors_and_long_bodies_get_the_serial_answers(tmp_path_factory):
    (serial,) = one_solve(tmp_path_factory.mktemp("serial"), name="other_bodies.py")
    ranks = one_solve(tmp_path_factory.mktemp("ranks"), mpirun(2), "other_bodies.py")
    errors = {name: max(relative(rank[name], serial[name]) for rank in ranks) for name in serial}
    assert len(ranks) == 2 and max(errors.values()) < 1e-9, errors


@pytest.mark.slow
def test_images_without_a_stored_jacobian_are_the_serial_ones(tmp_path_factory):
    (serial,) = one_solve(tmp_path_factory.mktemp("serial"), name="large_image.py")
    first, second = one_solve(tmp_path_factory.mktemp("ranks"), mpirun(2), "large_image.py")
    errors = {name: relative(first[name], serial[name]) for name in serial}
    assert max(errors.values()) < 1e-4, errors
    assert all(np.array_equal(second[name], first[name]) for name in ("iterated", "combined"))


def test_one_rank_prints_and_writes(tmp_path):
    options = {"cwd": tmp_path, "launcher": mpirun(2)}
    model, circle = ("--quality", "paper"), ("--circle", "0.3,0.4,0.2,1.4")
    made = run_eit("simulate", "--background", 0.7, *model, *circle, "-o", "a.csv", **options)
    assert (made.returncode, made.stdout.count("Wrote")) == (0, 1), made.stderr
    found = run_eit("invert", "a.csv", *model, "--json", "--fix", "sigma=1.4", **options)
    assert json.loads(found.stdout)["parameters"] == pytest.approx([0.3, 0.4, 0.2, 1.4, 0.7], 1e-5)
    assert sorted(p.name for p in tmp_path.rglob("*")) == ["a.csv", "eit-a", "fit.json", "fit.png"]


def test_bad_input_on_all_ranks_gives_one_message(tmp_path):
    assert_refused(run_eit("invert", "absent.csv", cwd=tmp_path, launcher=mpirun(3)), "absent.csv")


@pytest.mark.parametrize(
    ("sigma", "words"), [("1 - 2 * rank", "must be positive"), ("1 + rank", "given different")]
)
def test_an_error_on_one_rank_ends_them_all(sigma, words):
    code = (
        "import eit_fenicsx as eit\n"
        "model = eit.Model(eit.Setup.load('paper'), 'fenicsx', quality='paper')\n"
        "from mpi4py import MPI\n"
        "rank = MPI.COMM_WORLD.rank\n"
        f"model.simulate(eit.Phantom({sigma}))"
    )
    command = [*mpirun(2), sys.executable, "-c", code]
    result = subprocess.run(command, capture_output=True, text=True, timeout=120)
    assert (result.returncode, result.stderr.count("InputError:")) == (1, 1), result.stderr
    assert words in result.stderr
