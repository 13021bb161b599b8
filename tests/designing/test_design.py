import itertools
import json

import numpy as np
import pytest
from scipy.optimize import minimize

import eit_fenicsx as eit
from cases import CAN, INPUTS, SMALL, assert_refused, run_eit, small_mesh
from eit_fenicsx.designing.currents import Limit
from eit_fenicsx.model.variants import with_protocol
from eit_fenicsx.problem.acquisition.patterns import value_labels

TANK = eit.Setup.load(INPUTS / "adjacent.toml")
ROD = eit.Phantom(0.2, [eit.Circle(0.02, 0.04, 0.02, 0.02)])
PEG = eit.Phantom(0.5, [eit.Circle(0.06, 0.07, 0.05, 1.5)])
CONTACTS = ["contact_impedance"]


@pytest.fixture(scope="module")
def tank():
    return eit.Model(TANK)


@pytest.fixture(scope="module")
def small():
    return eit.Model(SMALL, mesh=small_mesh(), order=1)


def error_bars(J, noise):
    return noise * np.sqrt(np.diag(np.linalg.inv(J.T @ J)))


def mean(values):
    return np.exp(np.log(values).mean())


@pytest.mark.slow
def test_designed_currents_shrink_the_rods_error_bars(tank):
    found = eit.design(tank, ROD, noise=1e-3)
    drives, model = found.setup.protocol.drives, eit.Model(found.setup)
    assert drives.shape == (16, 16) and abs(drives).max() == pytest.approx(1e-3, rel=1e-12)
    assert abs(drives.sum(axis=1)).max() < 1e-15
    assert found.noise == pytest.approx(1e-3 * np.sqrt(np.mean(tank.simulate(ROD) ** 2)))
    J = np.hstack([model.jacobian(ROD), model.jacobian(ROD, wrt="contact_impedance")])
    assert found.after.std == pytest.approx(error_bars(J, found.noise)[:5], rel=1e-3)
    assert found.gain > 3 and mean(found.trigonometric.std / found.after.std) > 1.5

    # A fit's own error bars, on both sides; the warning says how much wider the new ones are.
    def stated(model):
        data = model.simulate(ROD)
        return eit.invert(model, data, start=ROD, noise=np.full(len(data), found.noise)).std

    sharp = eit.Model(tank.setup, quality="fine")  # where a fit allows for no ripple
    assert stated(sharp) == pytest.approx(eit.design(sharp, ROD, noise=1e-3).before.std, rel=0.03)
    assert f"{mean(stated(model) / found.after.std):.2g} times as wide" in found.warnings[-1]


@pytest.mark.parametrize(("measure", "turn"), [("adjacent", 0), ("electrodes", 3)])
def test_a_centred_circle_is_best_seen_by_the_lowest_cosine(tank, measure, turn, monkeypatch):
    """With `turn`, the search may not start from that cosine."""
    from eit_fenicsx.designing.currents import Currents

    waves = Currents.trigonometric

    def turned(self):
        return eit.Protocol(np.roll(waves(self).drives, turn, axis=0), self.measures)

    monkeypatch.setattr(Currents, "trigonometric", turned)
    model = with_protocol(tank, eit.Protocol.standard(16, "adjacent", measure, 1e-3))
    centred = eit.Phantom(0.2, [eit.Circle(0.04, 0, 0, 0.6)])
    found = eit.design(model, centred, noise=1e-3, limit="sum-of-squares", drives=1)
    (drive,) = found.setup.protocol.drives
    assert drive @ drive == pytest.approx(2e-6)
    spectrum = np.fft.rfft(drive)
    assert abs(spectrum[1]) ** 2 > 0.9999 * np.sum(abs(spectrum) ** 2)
    assert turn or abs(np.angle(spectrum[1])) < 1e-9


@pytest.mark.slow
def test_no_mixture_of_extreme_currents_does_much_better(small):
    """The criterion is convex in the weights of the 35 patterns of ±1, so this bound is global."""
    signs = [s for s in itertools.product([1, -1], repeat=8) if sum(s) == 0 and s[0] == 1]
    every = with_protocol(small, eit.Protocol(1e-3 * np.array(signs), SMALL.protocol.measures))
    J = every.jacobian(PEG).reshape(35, 8, 5)
    found = eit.design(small, PEG, noise=1e-4, known=CONTACTS)

    def cost(weights):
        weighted = J * np.sqrt(8 * weights.clip(0))[:, None, None]
        return np.log(error_bars(weighted.reshape(-1, 5), found.noise)).mean()

    total = {"type": "eq", "fun": lambda weights: weights.sum() - 1}
    bound = minimize(cost, np.full(35, 1 / 35), bounds=35 * [(0, 1)], constraints=total)
    assert bound.success and 0.995 < mean(found.after.std) / np.exp(bound.fun) < 1.03


def test_the_projection_is_the_nearest_point():
    limit, x = Limit(2.0, np.inf, np.ones(7, bool)), np.random.default_rng(0).normal(1, 3, (1, 7))
    balance = {"type": "eq", "fun": np.sum}
    best = minimize(
        lambda y: np.sum((y - x) ** 2), 0 * x[0], bounds=7 * [(-2, 2)], constraints=balance
    )
    assert limit.project(x)[0] == pytest.approx(best.x, abs=1e-4)


def test_the_projection_under_a_limit_on_the_sum():
    """A point p is nearest to x if (x − p)·(v − p) ≤ 0 for each corner v, which is a pair drive."""
    x = np.random.default_rng(0).normal(1, 1, (40, 7)) * np.geomspace(0.01, 10, 40)[:, None]
    p = Limit(2.0, 1.0, np.ones(7, bool)).project(x)
    corners = (np.eye(7)[:, None] - np.eye(7)).reshape(-1, 7)
    assert abs(p.sum(axis=1)).max() < 1e-12 and abs(p).sum(axis=1).max() < 2 + 1e-12
    assert np.einsum("di,dvi->dv", x - p, corners - p[:, None]).max() < 1e-12


@pytest.mark.slow
def test_a_limit_on_the_sum_of_the_currents(small):
    free, found = (eit.design(small, PEG, noise=1e-3, limit=name) for name in ("electrode", "sum"))
    assert abs(found.setup.protocol.drives).sum(axis=1) == pytest.approx(2e-3, rel=1e-12)
    assert 1 < found.gain < free.gain
    assert [any('limit="sum"' in note for note in d.warnings) for d in (free, found)] == [1, 0]

    # The signal's norm is convex in the drive, so the best single drive is the best of all pairs.
    def signal(pair):
        drive = 1e-3 * np.subtract(*np.eye(8)[list(pair)])
        model = with_protocol(small, eit.Protocol([drive], SMALL.protocol.measures))
        return np.linalg.norm(model.simulate(PEG) - model.simulate(eit.Phantom(0.5)))

    one = eit.design(small, PEG, noise=1e-3, limit="sum", drives=1)
    best = max(map(signal, itertools.combinations(range(8), 2)))
    assert one.after.distinguishability * one.noise == pytest.approx(best, rel=2e-3)


def test_no_exchange_improves_the_rows(small):
    found = eit.design(small, PEG, noise=1e-5, rows=12, known=CONTACTS)
    labels = value_labels(found.setup.protocol)
    rows = np.column_stack([labels[k] for k in ("source", "sink", "plus", "minus")])
    assert len({tuple(row) for row in rows if len(set(row)) == 4}) == 12
    assert (labels["current"] == 1e-3).all() and found.trigonometric is None
    model = with_protocol(small, found.setup.protocol)
    assert (model.simulate(PEG) > 0).all()
    J = model.jacobian(PEG)
    assert found.after.std == pytest.approx(error_bars(J, found.noise), rel=1e-3)
    others = [r for r in itertools.permutations(range(1, 9), 4) if r[0] < r[1] and r[2] < r[3]]
    taken = {(*sorted(row[:2]), *sorted(row[2:])) for row in rows}
    rest = eit.Protocol.four_electrode(8, [r for r in others if r not in taken], 1e-3)
    exchanged = (
        np.vstack([np.delete(J, k, axis=0), row])
        for row in with_protocol(small, rest).jacobian(PEG)
        for k in range(12)
    )
    assert min(mean(error_bars(K, found.noise)) for K in exchanged) > 0.998 * mean(found.after.std)


@pytest.mark.slow
def test_a_regions_error_bars_are_those_of_drawn_images(small):
    """The best linear estimate is learnt from drawn images, and tested on others."""
    from eit_fenicsx.designing.goals import IMAGE_DEVIATION
    from eit_fenicsx.inverse.observations import Observations
    from eit_fenicsx.inverse.priors.matern import Smoothness
    from eit_fenicsx.inverse.readings import IndependentReadings
    from eit_fenicsx.inverse.reference_state import ReferenceState

    region, rng, z = PEG.shapes[0], np.random.default_rng(0), SMALL.electrodes.impedances
    found = eit.design(small, eit.Phantom(0.5), noise=1e-2, region=region, drives=3)
    model, sigma = with_protocol(small, found.setup.protocol), np.full(len(small.mesh.cells), 0.5)
    unit = Observations(model.setup.protocol, np.ones((1, 24)), None, np.ones(24), None)
    state = ReferenceState(IndependentReadings.of(model, unit), 0.5, z, False)
    draws = IMAGE_DEVIATION * Smoothness(state).sampler(sigma)(rng, 1500)
    images = 0.5 * (draws + rng.normal(size=1500))
    contacts = (z + 0.1 * 0.07 / 0.5)[:, None] * rng.normal(size=(8, 1500))
    data = (
        model.jacobian(sigma) @ images + model.jacobian(sigma, wrt="contact_impedance") @ contacts
    )
    data += found.noise * rng.normal(size=data.shape)
    inside = PEG.conductivity(model.mesh.centroids) > 1
    truth, weights = images[inside].T, model.mesh.areas[inside] / model.mesh.areas[inside].sum()
    errors = truth[750:] - data.T[750:] @ np.linalg.lstsq(data.T[:750], truth[:750])[0]
    drawn = np.sqrt([np.mean((errors @ weights) ** 2), np.mean(errors**2 @ weights)])
    assert found.names == ["mean", "pointwise"]
    assert found.after.std == pytest.approx(drawn, rel=0.1)
    assert found.gain > 1  # with 3 drives for 8


def test_the_sensitivity_is_the_response_to_a_small_spot(small):
    found = eit.design(small, PEG, noise=1e-3, drives=4)
    for one in (found.before, found.after):
        model, sigma = (
            with_protocol(small, one.setup.protocol),
            PEG.conductivity(one.mesh.centroids),
        )
        change = model.simulate(sigma + 1e-3 * (np.arange(len(sigma)) == 70)) - model.simulate(
            sigma
        )
        expected = np.linalg.norm(change) / 1e-3 / one.mesh.areas[70]
        assert one.sensitivity[70] == pytest.approx(expected, rel=1e-2)


@pytest.mark.parametrize(
    "options", [{}, {"limit": "sum"}, {"limit": "sum-of-squares"}, {"rows": 20}]
)
def test_a_broken_electrode_is_not_used(small, options, tmp_path):
    protocol = eit.Protocol.standard(8, current=1e-3, exclude=[3], polarity="reversed")
    found = eit.design(with_protocol(small, protocol), PEG, noise=1e-3, **options)
    found.save(tmp_path / "new.toml")
    new = eit.Setup.load(tmp_path / "new.toml")
    assert new == found.setup and len(found.before.setup.protocol) == 20
    assert not new.protocol.drives[:, 2].any() and not new.protocol.measures[:, 2].any()


@pytest.mark.parametrize(
    ("target", "options", "cause"),
    [
        (PEG, {"noise": 0}, "noise must be positive"),
        (PEG, {"rows": 500}, "only 420 different rows"),
        (PEG, {"rows": 5, "drives": 2}, "not both"),
        (PEG, {"known": ["sigm"]}, "Did you mean 'sigma'"),
        (PEG, {"known": PEG.names}, "Every parameter is known"),
        (PEG, {"region": "lung"}, "no regions"),
        (PEG, {"region": eit.Circle(0.1, 5, 5, 1)}, "outside the domain"),
        (eit.Phantom(0.5), {"goal": "detection"}, "nothing to detect"),
        (eit.Phantom(1.5, PEG.shapes), {}, "same conductivity"),
        (eit.Phantom(0.5 + 0.1j), {}, "real conductivities"),
    ],
)
def test_a_bad_request_names_its_cause(small, target, options, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.design(small, target, **{"noise": 1e-3} | options)


@pytest.mark.slow
def test_in_three_dimensions(tmp_path):
    ball = eit.Phantom(1.0, [eit.Sphere(0.3, 0.3, 0.1, 0.6, 3.0)])
    model = eit.Model(CAN, mesh=eit.Mesh.generate(CAN, "paper", size=0.25), order=1)
    found = eit.design(model, ball, noise=1e-6, known=["contact_impedance", "sigma"])
    J = np.delete(with_protocol(model, found.setup.protocol).jacobian(ball), 4, axis=1)
    assert (
        found.after.std == pytest.approx(error_bars(J, found.noise), rel=1e-2) and found.gain > 1.5
    )
    eit.plot(eit.design(model, ball, noise=1e-3, region=ball.shapes[0]), tmp_path / "map.png")


@pytest.mark.slow
def test_every_command_takes_the_designed_setup(tmp_path):
    def run(command, *arguments):
        result = run_eit(command, *arguments, cwd=tmp_path)
        assert result.returncode == 0, result.stderr
        return json.loads(result.stdout) if "--json" in arguments else None

    rig, new = ("--setup", INPUTS / "adjacent.toml"), ("--setup", "better.toml")
    rod = "--background", 0.2, "--circle", "0.02,0.04,0.02,0.02"
    found = run("design", *rig, *rod, "--noise", 1e-3, "-o", "better.toml", "--json")
    assert found["gain"] > 3 and (tmp_path / "better.png").exists()
    run("simulate", *new, *rod, "--noise", found["after"]["relative_noise"], "-o", "rod.csv")
    errors = np.array(run("invert", "rod.csv", *new, "--json")["parameters"]) - ROD.parameters
    assert (abs(errors) < 4 * np.array([*found["after"]["std"].values()])).all()
    assert run("image", "rod.csv", *new, "-o", "rod.npy", "--json")["status"] == "converged"
    assert_refused(run_eit("design", *rod, "--noise", 1, "-o", "a.csv", cwd=tmp_path), ".toml")
