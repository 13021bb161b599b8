"""The checks of a rig and a body raise no false alarm on real tanks."""

import pytest

import eit_fenicsx as eit
from cases import shared
from eit_fenicsx.data.frames import prepare

pytestmark = pytest.mark.slow
WORDS = ("stuck", "saturate", "break reciprocity", "swapped", "3D body")
# The files' common start and end, the reference, and the frames with objects.
SLABS = [
    ("kit4/datamat_{}.mat", "1_0", "1_1 1_2 2_1 2_3 3_1 3_4 4_1 6_1 8_1"),
    ("ktc2023/{}.mat", "ref", "data1 data2 data3 data4"),
    ("act3/ACT{}r.txt", "2006", "2000"),
]


def alarms(data, reference=None):
    return {word for word in WORDS if word in " ".join(prepare(None, data, reference).notes)}


def read(name, **options):
    return eit.read(shared(f"data/{name}"), **options)


@pytest.mark.parametrize(("path", "empty", "others"), SLABS)
def test_tanks_that_are_slabs(path, empty, others):
    reference = read(path.format(empty))
    assert not alarms(reference)
    for name in others.split():
        data = read(path.format(name))
        assert not alarms(data) | alarms(data, reference), name
        if "kit4" in path:
            assert alarms(reference, data) == {"swapped"}, name


@pytest.mark.parametrize("name", ["ph1t1", "ph3t2"])
def test_a_pail_is_tall(name):
    path = f"goemf/avgdata_{name}.mat"
    for k in (1, 2, 3):
        data, reference = read(path, variable=f"vvAvg{k}"), read(path, variable="vvRef")
        assert alarms(data, reference) == {"3D body"}


@pytest.mark.parametrize(
    ("name", "empty"),
    [
        ("lct/metal_1.txt", "lct/water_1.txt"),
        ("lct/plastic_2_90.txt", "lct/water_1.txt"),
        ("sciospec/old_header/anomaly", "sciospec/old_header/reference"),
        ("sciospec/adjacent", "sciospec/adjacent/setup_00001.eit"),
        ("eidors/iirc_data_2006.mat", None),
        ("csv208/tank_2025.csv", None),
        ("goemf/vitro041005_ph3t1_001.get", None),
        ("swisstom/r-phantom.eit", None),
    ],
)
def test_tanks_of_unknown_height(name, empty):
    assert alarms(read(name), empty and read(empty)) <= {"3D body"}
