"""The four-electrode lists of pyGIMLi, ResIPy and CRTomo."""

import re
from dataclasses import replace

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import shared
from eit_fenicsx.data.default_setup import setup_for
from eit_fenicsx.problem.acquisition.measurement import align_reference
from files.samples import counted, crtomo, passive_rows, resipy, text, unified, voltages_of

ROWS = passive_rows(8)
R = voltages_of(ROWS, 8) * np.linspace(10, 11, 40)  # not reciprocal, so the pairs' order shows
ONES = np.ones(40)
ANGLES = np.radians([0, 40, 95, 135, 180, 230, 270, 310])
POINTS = 0.2 * np.c_[np.cos(ANGLES), np.sin(ANGLES)]
AT_1_A = eit.Protocol.four_electrode(8, ROWS)
FILES = {
    "r": unified(POINTS, ROWS, r=R, err=0.03 * ONES),
    "u and i": unified(POINTS, ROWS, **{"U/mV": R * ROWS[:, 0], "i(mA)": ROWS[:, 0]}),
    "rhoa and k": unified(POINTS, ROWS, rhoa=R * ROWS[:, 2], k=ROWS[:, 2]),
    "all columns": unified(POINTS, ROWS, i=0 * R, ip=0 * R, r=R, rhoa=0 * R, u=0 * R, valid=ONES),
    "topography": unified(POINTS, ROWS, r=R) + counted(POINTS[:3], "#x y"),
    "no topography": unified(POINTS, ROWS, r=R) + b"0\n",
    "comments": b"# a tree\n" + unified(POINTS, ROWS, r=R).replace(b"\n", b" # 5 cm\n#\n"),
    "ResIPy": resipy(ROWS, R),
    "ResIPy with errors": resipy(ROWS, R, 0.1 * ONES),
    "one string": resipy(ROWS, R, strings=8),
    "two strings": resipy(ROWS, R, strings=4),
    "CRTomo": crtomo(ROWS, R),
    "CRTomo with errors": crtomo(ROWS, R, 0.1 * ONES, count="40 T") + b"1\n",
    "CRTomo unpacked": counted(np.c_[ROWS, R, 0 * R]),
}
SAVED = {
    "as it is": str.encode,
    "UTF-16 and CRLF": lambda t: t.replace("\n", "\r\n").encode("utf-16"),
    "a comma after each line": lambda t: t.replace("\n", ",\n").encode(),
    "commas": lambda t: t.replace(" ", ",").encode(),
    "decimal commas": lambda t: t.replace(".", ",").encode(),
    "semicolons": lambda t: t.replace(" ", ";").replace(".", ",").replace("\n", ";;\n").encode(),
    "tabs under a title": lambda t: ("Säule 2\n\n" + t.replace(" ", "\t")).upper().encode("cp1252"),
}


@pytest.mark.parametrize("saved", SAVED)
@pytest.mark.parametrize("name", FILES)
def test_resistances_and_their_electrodes(read, name, saved):
    data = read(SAVED[saved](FILES[name].decode()))
    assert (data.protocol, data.unknown) == (AT_1_A, ())
    assert data.values == pytest.approx(R, rel=1e-8)
    assert data.positions is None or data.positions == pytest.approx(POINTS)


@pytest.mark.parametrize(
    "name", ["sensors_then_data.ohm", "numbered.dat", "strings.dat", "packed.crt"]
)
def test_one_disk_in_each_format(name):
    data = eit.read(shared(f"cases/{name}"), current=1e-3)
    assert data.protocol == eit.Protocol.four_electrode(8, passive_rows(8, "fixed"), 1e-3)
    assert data.values[:2] == pytest.approx([5.51589e-3, 2.99572e-3], rel=1e-5)


def test_the_real_column():
    data = eit.read(shared("data/column/dataset002.dat"))
    assert (data.values.shape, data.values[0]) == ((100,), pytest.approx(9533.957))
    used = np.flatnonzero(data.protocol.drives.any(axis=0)) + 1
    assert (data.protocol.electrodes, used.tolist()) == (96, [*range(1, 71, 3)])
    assert data.positions[12] == pytest.approx([0.0325, 0, 0.398])
    with pytest.raises(eit.InputError, match="not one flat ring"):
        eit.image(None, data)


def test_voltages_at_one_current_stay_voltages(read):
    data = read(unified(1e3 * POINTS, ROWS, "x/mm y/mm", i=0.002 * ONES, u=0.002 * R))
    assert data.protocol == eit.Protocol.four_electrode(8, ROWS, 0.002)
    assert data.values == pytest.approx(0.002 * R) and data.positions == pytest.approx(POINTS)


def test_a_table_of_resistances(read):
    content = text(np.c_[ROWS, 2 * ONES, R, ONES], header="a,b,m,n,i,R (Ohm),k")
    for data in (read(content), read(content, variable="r")):
        assert (data.protocol, data.unknown, data.values) == (AT_1_A, (), pytest.approx(R))
    assert read(content, current=0.002).values == pytest.approx(0.002 * R)
    assert read(content, variable="k").values == pytest.approx(ONES)


def test_phases(read):
    expected = R * np.exp(-0.02j)
    for content in (
        unified(POINTS, ROWS, r=R, ip=20 * ONES),
        unified(POINTS, ROWS, r=R, **{"ip/°": np.degrees(0.02) * ONES}),
        resipy(ROWS, R, -20 * ONES),
        resipy(ROWS, R, -20 * ONES, ONES, ONES, strings=8),
        crtomo(ROWS, R, -20 * ONES),
        crtomo(ROWS, R, -20 * ONES, ONES, ONES, count="40 T") + b"1 1\n",
    ):
        assert read(content, admittivity=True).values == pytest.approx(expected)
    # A chargeability or an error is not taken for a phase.
    assert read(unified(POINTS, ROWS, r=R, ip=500 * ONES)).values == pytest.approx(R)
    assert read(resipy(ROWS, R, 500 * ONES), admittivity=True).values == pytest.approx(R)


def test_readings_that_are_not_valid(read):
    rows = np.vstack([ROWS, [1, 1, 2, 3]])
    data = read(unified(POINTS, rows, r=np.r_[R, 1], valid=np.r_[1, 0, ONES[2:], 0]))
    assert data.protocol == AT_1_A and np.flatnonzero(np.isnan(data.values)).tolist() == [1]


def test_apparent_resistivities_of_flat_ground(read):
    """A Wenner array of spacing a has k = 2πa, and so has a pair of poles."""
    rows = np.array([[1, 4, 2, 3], [1, 7, 3, 5], [2, 0, 5, 0]])
    data = read(unified(0.5 * np.arange(8), rows, "x", rhoa=[100, 100, 100]))
    assert data.values == pytest.approx(100 / (2 * np.pi * np.array([0.5, 1, 1.5])))


def test_remote_electrodes_follow_the_others(read):
    rows = np.array([[1, 0, 2, 3], [2, 0, 8, 0], [3, 0, 4, 0]])
    expected = eit.Protocol.four_electrode(10, [[1, 9, 2, 3], [2, 9, 8, 10], [3, 9, 4, 10]])
    for content in (unified(POINTS, rows, r=R[:3]), resipy(rows, R[:3]), crtomo(rows, R[:3])):
        data = read(content)
        assert data.protocol == expected and "remote current electrode" in data.notes[0]


def test_several_surveys_are_frames(read):
    assert read(resipy(ROWS, R) + resipy(ROWS, 2 * R)).values == pytest.approx(np.array([R, 2 * R]))


def test_a_scheme_gives_patterns(read, tmp_path):
    for scheme in (unified(POINTS, ROWS), resipy(ROWS), crtomo(ROWS), FILES["r"]):
        (tmp_path / "scheme").write_bytes(scheme)
        data = read(text(R), patterns=tmp_path / "scheme")
        assert (data.protocol, data.unknown) == (AT_1_A, ("current",))


def test_positions_beside_a_protocol(read, tmp_path):
    """The second string starts after the five electrodes of the first, of which four are used."""
    labels = [(s, k) for s in (2, 1) for k in range(1, 6)]
    lines = [f"{s} {k},{s}.5,0,-{k}.5,False\n" for s, k in labels]
    (tmp_path / "elec.csv").write_text("label,x,y,z,buried\n" + "".join(lines))
    data = read(FILES["two strings"])
    assert data.protocol == eit.Protocol.four_electrode(10, ROWS + (ROWS > 4))
    assert data.positions[[0, 5]].tolist() == [[1.5, 0, -1.5], [2.5, 0, -1.5]]
    (tmp_path / "elec.csv").write_bytes(text(POINTS, header="x,y"))
    assert read(FILES["one string"]).positions[:, :2] == pytest.approx(POINTS)
    (tmp_path / "elec.csv").write_bytes(text(POINTS[:5], header="x,y"))
    assert read(FILES["ResIPy"]).positions is None


def test_a_reference_that_was_filtered_otherwise(read):
    data, empty = read(resipy(ROWS[2:], R[2:])), read(resipy(ROWS[-2::-1], R[-2::-1]))
    values = align_reference(empty, data, notes := []).values
    assert values[:-1] == pytest.approx(R[2:-1]) and np.isnan(values[-1]) and "lacks 1" in notes[0]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (FILES["r"][:-200], "truncated.*announces 40 readings"),
        (FILES["r"][:60], "truncated.*announces 8 positions"),
        (FILES["ResIPy"] + b"41 1 2 3 4 0.5\n", "announces 40 readings, and 41 follow"),
        (FILES["CRTomo"][:-100], "truncated"),
        (FILES["r"].replace(b" err", b""), "6 columns, but their heading names 5"),
        (FILES["r"].replace(b"#a b m n r err\n", b""), "Nothing names the columns"),
        (FILES["r"].replace(b" r ", b" r/mS "), "unit 'ms'"),
        (unified(POINTS, ROWS, rhoa=R), "without their geometric factors"),
        (unified(POINTS, ROWS, u=R), "without their currents"),
        (unified(POINTS[:7], ROWS, r=R), "electrode 8, but only 7"),
        (resipy(ROWS + 300, R), "limit is 256"),
        (resipy(ROWS, R) + resipy(ROWS[::-1], R), "other readings than the first"),
        (re.sub(rb"\n30 ", b"\n30 x", FILES["ResIPy"]), "Line 31 has 'x"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_a_faulty_file(read, content, message):
    with pytest.raises(eit.InputError, match=message):
        read(content)


def test_positions_give_the_body(read):
    default = eit.Setup.load("paper")
    setup, _ = setup_for(
        default, read(unified(np.c_[POINTS, 0 * ANGLES], ROWS, "x y z", r=R)), None
    )
    assert setup.domain == eit.Disk(0.2)
    assert np.array(setup.electrodes.positions) == pytest.approx(POINTS)
    oval = POINTS * [1.3, 1] + 5
    data = read(unified(oval, ROWS, r=R))
    setup, _ = setup_for(default, data, None)
    assert np.abs(setup.domain.distance(oval)).max() < 1e-8
    assert setup.domain.distance(np.array([[5.0, 5.0]])) == pytest.approx(0.2, rel=0.02)
    assert setup_for(setup, data, None) == (setup, [])
    with pytest.raises(eit.InputError, match="not one flat ring"):
        setup_for(default, read(unified(np.arange(8) / 2, ROWS, "x", r=R)), None)


def test_positions_move_the_electrodes_of_a_setup(read):
    even = eit.Setup(eit.Disk(0.2, 0.1), eit.Electrodes(8, 0.01, 0.01), AT_1_A)
    data = read(FILES["r"])
    setup, (note,) = setup_for(even, data, None)
    assert np.array(setup.electrodes.positions) == pytest.approx(POINTS) and "0.017 m" in note
    tall = eit.Setup(eit.Cylinder(0.2, 1), replace(even.electrodes, rings=[0.4]), AT_1_A)
    points = np.array(setup_for(tall, data, None)[0].electrodes.positions)
    assert points == pytest.approx(np.c_[POINTS, 8 * [0.4]])
    larger = replace(even, domain=eit.Disk(0.3))
    setup, (note,) = setup_for(larger, data, None)
    assert setup == larger and "one origin and unit" in note


@pytest.mark.slow
def test_uneven_electrodes_leave_no_mark_in_the_image(read):
    electrodes = eit.Electrodes(8, 0.017, 0.01, positions=POINTS.tolist())
    ohms = eit.Model(eit.Setup(eit.Disk(0.2), electrodes, AT_1_A)).simulate(eit.Phantom(0.04))
    noise = 1 + 1e-3 * np.random.default_rng(0).normal(size=40)
    image = eit.image(None, read(unified(POINTS, ROWS, r=noise * ohms)))
    assert image.conductivity == pytest.approx(0.04, rel=0.03)
