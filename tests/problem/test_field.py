"""A field's parameters, and the messages for what a user can get wrong."""

import dataclasses
import subprocess
import sys

import jax.numpy as jnp
import numpy as np
import pytest

import eit_fenicsx as eit
from eit_fenicsx.problem.interior.field import parameter_bounds, parameter_priors, sample_field

POINTS = np.array([[0.1, 0.2], [-0.3, 0.4], [0.5, 0.0]])
VALUES = {"z": 2, "w": [[1.0, 2.0], [3.0, 4.0]], "a": 0.5}


def plane(p, x):
    return p["z"] + p["a"] * (x @ p["w"])[:, 0]


def test_parameters_keep_the_dicts_order():
    field = eit.Field(plane, VALUES, {"w": (0, [5, 6]), "a": (None, 1)}, {"z": (2.5, 0.1)})
    assert field.names == ["z", "w[0,0]", "w[0,1]", "w[1,0]", "w[1,1]", "a"]
    assert field.parameters.tolist() == [2, 1, 2, 3, 4, 0.5]
    other = field.with_parameters([1, 1, 0, 0, 0, 1e-10])
    assert other.conductivity(POINTS) - 1 == pytest.approx(1e-10 * POINTS[:, 0], rel=1e-4, abs=0)
    assert other.conductivity(np.zeros((4, 5, 2))).shape == (4, 5)
    assert (other.values["z"], field.values["z"]) == (1, 2)
    lower, upper = parameter_bounds(other)
    assert lower.tolist() == [-np.inf, 0, 0, 0, 0, -np.inf]
    assert upper.tolist() == [np.inf, 5, 6, 5, 6, 1]
    assert np.array(parameter_priors(other)).T.tolist() == [[2.5, 0.1], *5 * [[0, np.inf]]]


def test_a_field_cannot_change():
    w = np.eye(2)
    field = eit.Field(plane, VALUES | {"w": w})
    w[0, 0] = field.values["z"] = field.parameters[0] = 7
    assert field.parameters[:2].tolist() == [2, 1]
    with pytest.raises(dataclasses.FrozenInstanceError):
        field.function = abs


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((VALUES, plane), "needs a function"),
        ((plane, {}), "at least one name"),
        ((plane, {"a": "one"}), "'a' must be numbers"),
        ((plane, {"a": [1, np.nan]}), "'a' must be finite"),
        ((plane, VALUES, {"b": (0, 1)}), "no parameter. Choose from: z, w, a"),
        ((plane, VALUES, {"a": 1}), "must be a pair"),
        ((plane, VALUES, {"w": ([0, 0, 0], 9)}), r"array of shape \(2, 2\)"),
        ((plane, VALUES, {"a": (1, 0)}), "low below high"),
        ((plane, VALUES, {"w": (0, 3.5)}), r"'w\[1,1\]' is 4, outside"),
        ((plane, VALUES, None, {"a": (1, 0)}), "deviation above 0"),
    ],
)
def test_bad_descriptions(arguments, words):
    with pytest.raises(eit.InputError, match=words):
        eit.Field(*arguments)


@pytest.mark.parametrize(
    ("function", "words"),
    [
        (lambda p, x: x[:, 0], r"positive and finite, but is -0.3 S/m at \(-0.3, 0.4\)"),
        (lambda p, x: jnp.sqrt(x[:, 0]), "is nan S/m"),
        (lambda p, x: 1j + 0 * x[:, 0], "positive"),
        (lambda p, x: x[:, :1], r"shape \(n, 1\)"),
        (lambda p, x: p["a"], "jnp.full"),
        (lambda p, x: None, "returned nothing"),
        (lambda p, x: p["b"], "raised KeyError: 'b'"),
        (lambda x: x, "raised TypeError"),
        (lambda p, x: 1 + x[:, 2], "raised IndexError"),
        (lambda p, x: np.exp(x[:, 0]), "jax.numpy in place of numpy"),
        (lambda p, x: x[:, 0] if p["a"] > 0 else x[:, 1], "jnp.where"),
        (lambda p, x: 2 + x[:, 0] / x.max(), "depends on the other points"),
    ],
)
def test_bad_functions(function, words):
    with pytest.raises(eit.InputError, match=words) as caught:
        sample_field(eit.Field(function, {"a": 1.0}), POINTS)
    assert "\n" not in str(caught.value)


def test_jax_is_imported_only_when_a_field_is_evaluated():
    code = (
        "import sys, eit_fenicsx as e; e.Model, e.Field(max, {'a': 1}); exit('jax' in sys.modules)"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
