"""Pictures of a body, of a user's values on it, and of chosen slices."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import SMALL, assert_refused, run_eit, small_mesh
from each_body import BODIES
from eit_fenicsx.plots.tank import describe_region

GROUND = eit.Setup(*BODIES["half-space"], eit.Protocol.standard(4))


@pytest.fixture(scope="module")
def ground():
    return eit.Model(GROUND, mesh=eit.Mesh.generate(GROUND, "paper", 0.15), order=1)


def labels(figure):
    return [text for axes in figure.axes for text in axes.texts]


@pytest.mark.slow
def test_every_electrode_has_its_number_and_none_is_overprinted():
    setup = eit.Setup(*BODIES["box"], eit.Protocol.standard(4))
    figure = eit.plot(eit.Model(setup, mesh=eit.Mesh.generate(setup, "paper", 0.3)))
    assert sorted(text.get_text() for text in labels(figure)) == list("1234")
    figure.draw_without_rendering()
    boxes = [text.get_window_extent() for text in labels(figure)]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))


def test_a_users_values_in_2d():
    model = eit.Model(SMALL, mesh=small_mesh())
    values = model.mesh.centroids[:, 0]
    (cells,) = [
        c for c in eit.plot(model, values=values).axes[0].collections if c.get_array() is not None
    ]
    assert np.array_equal(cells.get_array(), values)
    with pytest.raises(eit.InputError, match="one real number for each"):
        eit.plot(model, values=values[1:])
    with pytest.raises(eit.InputError, match="Only a 3D body"):
        eit.plot(model, slice="z=0")


def test_the_sections_go_through_an_object_and_not_the_padding(ground):
    sigma = eit.Phantom(1.0, [eit.Sphere(0.3, 1.3, 0.4, -0.5, 3.0)]).conductivity(
        ground.mesh.centroids
    )
    sigma[ground.mesh.areas.argmax()] = 9
    levels = [
        float(axes.get_title().split()[2]) for axes in eit.plot(ground, values=sigma).axes[:3]
    ]
    assert levels == pytest.approx([-0.5, 0.4, 1.3], abs=0.05)


@pytest.mark.parametrize("slices", [{"z": [-0.2, -0.6], "X": 1}, ["z=-0.2", " z = -.6 m", "x=1e0"]])
def test_chosen_slices(ground, slices):
    figure = eit.plot(ground, values=ground.mesh.centroids[:, 2], slice=slices)
    assert [axes.get_title() for axes in figure.axes[:3]] == ["z = -0.2 m", "z = -0.6 m", "x = 1 m"]
    shown = [np.ma.median(axes.images[0].get_array()) for axes in figure.axes[:2]]
    assert shown == pytest.approx([-0.2, -0.6], abs=0.05)


@pytest.mark.parametrize(
    ("slices", "cause"), [("z=3", "misses"), ("z=0,1", "with a point"), ({"w": 0}, "Unknown axis")]
)
def test_a_bad_slice(ground, slices, cause):
    with pytest.raises(eit.InputError, match=cause):
        eit.plot(ground, slice=slices)


def test_no_background_is_named_where_regions_fill_the_body():
    filled = replace(SMALL, regions=[eit.Region("all", 0.5, eit.Circle(0.2, 0, 0, 1))])
    for setup in (SMALL, filled):
        model = eit.Model(setup, mesh=small_mesh(), order=1)
        empty = model.simulate(eit.Phantom(0.5))
        image = eit.image(model, 1.01 * empty, reference=empty, linear=True)
        assert ("background" in eit.plot(image).get_suptitle()) == (setup is SMALL)


@pytest.mark.slow
def test_the_command_draws_the_mesh(tmp_path):
    assert run_eit("mesh", "--quality", "paper", "-o", "m.png", cwd=tmp_path).returncode == 0
    assert (tmp_path / "m.png").read_bytes()[1:4] == b"PNG"
    result = run_eit("mesh", "--quality", "paper", "-o", "m.png", "--slice", "z=1", cwd=tmp_path)
    assert_refused(result, "Only a 3D body has slices")


def test_a_region_is_named_with_its_principal_conductivities():
    square = [(0, 0), (0.1, 0), (0.1, 0.1), (0, 0.1)]
    muscle = eit.Region("muscle", [[0.5, 0.3], [0.3, 0.5]], square)
    assert describe_region(muscle) == "muscle 0.2 to 0.8 S/m"
    assert describe_region(eit.Region("fat", 0.04, square)) == "fat 0.04 S/m"
