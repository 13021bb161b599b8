"""Compressed files, archives and workbooks give what the table inside them gives."""

import bz2
import gzip
import io
import lzma
import os
import zipfile

import numpy as np
import pytest

import eit_fenicsx as eit
from cases import INPUTS
from eit_fenicsx.storage import reading
from files import samples
from files.samples import ADJACENT, passive_rows, recording, text, xlsx, zipped

PACKS = {
    "gzip": gzip.compress,
    "bzip2": bz2.compress,
    "xz": lzma.compress,
    "zip": lambda c: zipped({"run/": "", "run/a.csv": c, "__MACOSX/._a.csv": "x", "README": "x"}),
    "gzip in zip": lambda c: zipped({"a.gz": gzip.compress(c)}),
}
COLUMN = [["voltage"], *ADJACENT[:, None]]


@pytest.mark.parametrize("pack", PACKS.values(), ids=PACKS)
def test_any_format_in_any_packing(read, pack, tmp_path):
    for content in (text(ADJACENT), samples.numpy(v=ADJACENT), samples.matlab_73({"v": ADJACENT})):
        assert np.array_equal(read(pack(content)).values, ADJACENT)
    (tmp_path / "rows").write_bytes(pack(text(passive_rows())))
    assert read(text(ADJACENT), patterns=tmp_path / "rows").protocol == eit.Protocol.standard(16)
    with pytest.raises(eit.InputError, match="truncated or damaged"):
        read(pack(text(ADJACENT))[:-30])


@pytest.mark.parametrize("pack", PACKS.values(), ids=PACKS)
def test_unpacking_stops_at_the_limit(pack, tmp_path):
    (tmp_path / "large").write_bytes(pack(bytes(3 << 19)))
    with pytest.raises(eit.InputError, match="Unpacked, it is larger than the limit of 1 MiB"):
        reading.read_bytes(tmp_path / "large", limit=1 << 20)


def test_an_archive_of_several_files(tmp_path):
    path = tmp_path / "all.zip"
    path.write_bytes(zipped({"run/a.csv": text(ADJACENT), "run/b.csv": text(passive_rows())}))
    with pytest.raises(eit.InputError, match=r"several files: .run/a.csv, run/b.csv"):
        eit.read(path)
    data = eit.read(f"{path}:a.csv", patterns=f"{path}:run/b.csv")
    assert np.array_equal(data.values, ADJACENT) and data.protocol == eit.Protocol.standard(16)


def test_a_zipped_sciospec_folder(read):
    files = {f"run/Frame_{k}.eit": samples.sciospec(gains=(k,)) for k in (2, 10, 1)}
    data = read(zipped(files | {"run/Frame.setup": "Setup type: EITsystem"}))
    assert data.values[:, 0] / ADJACENT[0] == pytest.approx([1, 2, 10])


@pytest.mark.parametrize(
    ("rows", "expected"),
    [
        (
            [
                ["Tank 3, 5 mA"],
                [],
                ["", "No.", "U (mV)"],
                *(["", k, 1e3 * v] for k, v in enumerate(ADJACENT)),
            ],
            ADJACENT,
        ),
        ([[str(v).replace(".", ",")] for v in ADJACENT], ADJACENT),
        ([[f"{k};{v}"] for k, v in enumerate(ADJACENT)], ADJACENT),
        (recording(3), recording(3)),
    ],
    ids=["title and unit", "numbers as text", "lines in one column", "recording"],
)
def test_a_sheet_is_a_table(read, rows, expected):
    np.testing.assert_allclose(read(xlsx({"Sheet1": rows})).values, expected, rtol=1e-15)


def test_several_sheets(read):
    notes, twice = [["current", 0.001]], [["voltage", "x"], *np.outer(ADJACENT, [2, 3])]
    data = read(xlsx({"Notes": notes, "Jane Doe": COLUMN, "Sheet3": []}))
    assert np.array_equal(data.values, ADJACENT) and data.notes == ("Sheet 2 of 3 is read.",)
    data = read(xlsx({"Empty tank": COLUMN, "Rod": twice}))
    assert np.array_equal([data.reference, data.values], [ADJACENT, 2 * ADJACENT])
    content = xlsx({"One": COLUMN, "Two": twice})
    with pytest.raises(eit.InputError, match=r"'One', 'Two'.*variable="):
        read(content)
    assert np.array_equal(read(content, variable="two").values, 2 * ADJACENT)
    assert np.array_equal(read(content, variable="Two!x").values, 3 * ADJACENT)


def test_patterns_in_a_workbook(read, tmp_path):
    (tmp_path / "rows").write_bytes(xlsx({"Sheet1": [[*"ABMN"], *passive_rows()]}))
    assert read(text(ADJACENT), patterns=tmp_path / "rows").protocol == eit.Protocol.standard(16)


@pytest.mark.slow
def test_a_workbook_past_the_limit(read, monkeypatch):
    far = '<row r="1048576"><c r="XFD1048576"><v>1</v></c></row>'
    with pytest.raises(eit.InputError, match="limit"):
        read(xlsx({"Sheet1": COLUMN}, far))
    with zipfile.ZipFile(io.BytesIO((INPUTS / "plain.ods").read_bytes())) as archive:
        files = {name: archive.read(name) for name in archive.namelist()}
    repeated = b'<table:table-row table:number-rows-repeated="999999999">'
    cell = b'<table:table-cell table:number-columns-repeated="16000" '
    sheet = files["content.xml"].replace(b"<table:table-row>", repeated)
    with pytest.raises(eit.InputError, match="workbook"):
        read(zipped(files | {"content.xml": sheet.replace(b"<table:table-cell ", cell)}))
    monkeypatch.setattr(reading, "MAX_FILE_BYTES", 1 << 20)
    with pytest.raises(eit.InputError, match="Unpacked, it is larger"):
        read(xlsx({"Sheet1": COLUMN}, " " * (1 << 20)))


def test_a_workbook_opens_without_the_modules_of_unix(monkeypatch, tmp_path):
    (tmp_path / "sitecustomize.py").write_text("import sys; sys.modules['resource'] = None")
    monkeypatch.setenv("PYTHONPATH", str(tmp_path), prepend=os.pathsep)
    assert eit.read(INPUTS / "plain.xlsx").values == pytest.approx(
        eit.read(INPUTS / "plain.csv").values
    )
