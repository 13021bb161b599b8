import numpy as np
import pytest

from cases import run_eit
from eit_fenicsx.studies import paper, scaling
from eit_fenicsx.studies.study import StudyPlan


def study(folder, kind, *options):
    result = run_eit("study", kind, *options, "-o", ".", cwd=folder)
    assert result.returncode == 0, result.stderr
    assert sorted(p.name for p in folder.iterdir()) == [f"{kind}.{e}" for e in ("csv", "md", "png")]
    table = np.genfromtxt(folder / f"{kind}.csv", delimiter=",", names=True)
    return table, (folder / f"{kind}.md").read_text(encoding="utf-8")


@pytest.mark.fenicsx
@pytest.mark.slow
def test_jacobian(tmp_path):
    table, report = study(tmp_path, "jacobian", "--cases", 3)
    assert table["difference_mV"].max() < 1e-7 < 1 < table["norm_mV"].min()
    assert "0.0271" in report


@pytest.mark.slow
@pytest.mark.fenicsx
@pytest.mark.parametrize(("kind", "published"), [("fixed", 0.0456), ("general", 0.2264)])
def test_inversions(tmp_path, kind, published):
    table, report = study(tmp_path, kind, "--cases", 4)
    errors = np.linalg.norm(
        [table[f"{name}_AN"] - table[name] for name in paper.START.names], axis=0
    )
    assert table["error_AN"] == pytest.approx(errors)
    # With σ free, it trades against the radius, and a faint anomaly is lost in the mesh's error.
    is_clear = table["sigma"] > 1.2 * table["background"]
    offsets = np.hypot(table["x_AN"] - table["x"], table["y_AN"] - table["y"])
    assert is_clear.sum() >= 3 and offsets[is_clear].max() < 0.025
    assert table["background_AN"] == pytest.approx(table["background"], rel=5e-3)
    assert kind == "general" or errors.max() < 0.015
    assert np.median(abs(table["r_AD"] - table["r_AN"])) < 1e-6
    assert str(published) in report


@pytest.mark.slow
def test_scaling_measures_a_size_in_its_own_process(backend):
    study = scaling.Scaling(StudyPlan("scaling", 2, 0, "paper", (backend,), "cpu", 1000))
    ballast = np.ones(100_000_000)
    record = study.compute(0)
    assert record["cells"] == pytest.approx(500, rel=0.5)
    assert not record["peak_megabytes"] > scaling.peak_megabytes() - ballast.nbytes / 1e7


def test_anomalies_follow_the_papers_distribution():
    draws = [paper.anomaly(0, case, is_general=True).parameters for case in range(2000)]
    r, x, y, sigma, background = np.transpose(draws)
    distance = np.hypot(x, y)
    assert np.mean(distance**2) == pytest.approx(0.81 / 2, abs=0.02)
    assert np.mean((r - 0.1) / (0.9 - distance)) == pytest.approx(0.5, abs=0.02)
    assert [sigma.mean(), background.mean()] == pytest.approx([1.3, 0.8], abs=0.01)
