import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import eit_fenicsx as eit
from cases import PAPER
from eit_fenicsx.data.arrangement import sort_by_labels
from eit_fenicsx.files.text.delimited import read_delimited, write_csv
from eit_fenicsx.storage.table import parse_table

VALUES = np.random.default_rng(0).normal(size=240) / 100


@pytest.fixture
def text(tmp_path):
    write_csv(tmp_path / "clean.csv", PAPER.protocol, VALUES)
    return (tmp_path / "clean.csv").read_text()


def read(tmp_path, content, encoding="utf-8", protocol=PAPER.protocol):
    (tmp_path / "data.csv").write_bytes(content.encode(encoding))
    return sort_by_labels(eit.read(tmp_path / "data.csv"), protocol)


def each_line(change):
    return lambda text: "".join(f"{change(line)}\n" for line in text.splitlines())


def reverse_rows(text):
    header, *rows = text.splitlines()
    return "\n".join([header, *rows[::-1]])


last_column = each_line(lambda line: line.split(",")[-1])
FORMS = {
    "clean": str,
    "upper case": str.upper,
    "windows": lambda t: t.replace("\n", "\r\n"),
    "semicolons": lambda t: t.replace(",", ";").replace(".", ","),
    "tabs": lambda t: t.replace(",", "\t").replace(".", ","),
    "spaces": lambda t: t.replace(",", "  "),
    "title": lambda t: "Tank 3, 5 µA, 21.5 °C\n\n" + t,
    "empty rows": lambda t: t.replace("\n", "\n,,,,,,,,\n\n"),
    "quoted": each_line(lambda line: ",".join(f'"{c.replace(".", ",")}"' for c in line.split(","))),
    "padded": each_line(lambda line: f",{line},,"),
    "remarks": each_line(lambda line: f"good,{line}"),
    "sorted": reverse_rows,
    "one column": last_column,
    "one column with commas": lambda t: last_column(t).replace(".", ","),
    "bare": lambda t: "\n".join(map(repr, VALUES.tolist())),
    "bare with commas": lambda t: "\n".join(map(repr, VALUES.tolist())).replace(".", ","),
    "one row": lambda t: ",".join(map(repr, VALUES.tolist())),
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_floats(tmp_path, text, form):
    assert np.array_equal(read(tmp_path, FORMS[form](text)), VALUES)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-32", "cp1252"])
def test_every_encoding_gives_the_same_floats(tmp_path, text, encoding):
    assert np.array_equal(read(tmp_path, FORMS["title"](text), encoding), VALUES)


@pytest.mark.parametrize(
    "header", ["drive,Voltage (mV)", "drive,voltage_mV", "drive,voltage\n-,[mV]"]
)
def test_units_and_missing_values(header):
    values = read_delimited(parse_table([f"{header}\n1,2.5\n1,\n1,NaN\n1,#N/A\n"])).values
    np.testing.assert_array_equal(values, [2.5e-3, np.nan, np.nan, np.nan])


@pytest.mark.parametrize(
    ("spoil", "cause"),
    [
        (lambda t: t[:-4], "truncated.*line 241"),
        (lambda t: t[:-30], "truncated.*line 241"),
        (lambda t: t.replace("\n1,1,1,", "\n1,1,oops,"), "Line 2 has 'oops'"),
        (lambda t: t.replace("\n1,1,3,", "\n1,1,1,3,"), "Line 4 has an extra column"),
        (lambda t: t.replace("\n1,", "\n3,"), "version 3"),
        (
            lambda t: t.replace("0.003", "0.001"),
            "current 0.001 where the setup's protocol has 0.003",
        ),
        (lambda t: t.splitlines()[0], "no numbers"),
        (lambda t: "1,25\n2,5\n3,75\n", "two columns, or one number"),
        (lambda t: "0.5;0.25\n1,234;0.5\n", "thousands"),
        (lambda t: "", "empty"),
    ],
)
def test_a_spoilt_file_names_its_cause(tmp_path, text, spoil, cause):
    with pytest.raises(eit.InputError, match=cause):
        read(tmp_path, spoil(text))


WORDS = ["1", "0", "-2.5", "1e999", "e", ",", ";", "\t", " ", "\n", "\n", '"', "#", "nan", "|", "."]


@given(st.lists(st.sampled_from([*WORDS, "voltage", "version", "drive", "mV", "(", "é"])))
def test_any_text_gives_data_or_our_own_error(words):
    try:
        values = read_delimited(parse_table(["".join(words)])).values
    except eit.InputError:
        return
    assert values.dtype == np.float64
    assert values.size
