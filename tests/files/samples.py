"""Small files of each device's format, written from the format's description."""

import io
import struct
import zipfile

import h5py
import numpy as np
from scipy.io import savemat
from scipy.sparse import issparse


def potentials(count, drives):
    """(drives, count) volts of point electrodes on a uniform disk, for 1 A and 1 S."""
    angles = 2 * np.pi * np.arange(count) / count
    chords = np.abs(2 * np.sin((angles[:, None] - angles) / 2)) + 0.02 * np.eye(count)
    green = -np.log(chords) / np.pi
    return np.array([green[source] - green[sink] for source, sink in drives])


def ring(count, step=1):
    return [(k, (k + step) % count) for k in range(count)]


def passive_rows(count=16, order="rotating", step=1):
    """(source, sink, plus, minus) from 1, with the later electrode of a reading as plus."""
    rows = []
    for source, sink in ring(count, step):
        start = source if order == "rotating" else 0
        pairs = ring(count, step)[start:] + ring(count, step)[:start]
        rows += [(source, sink, b, a) for a, b in pairs if not {a, b} & {source, sink}]
    return np.array(rows) + 1


def voltages_of(rows, count=16):
    U = potentials(count, rows[:, :2] - 1)
    return np.array(
        [u[plus - 1] - u[minus - 1] for u, (*_, plus, minus) in zip(U, rows, strict=True)]
    )


ADJACENT = voltages_of(passive_rows())


def recording(frames):
    """(frames, 208), each value a little different from frame to frame."""
    return ADJACENT * (1 + 0.01 * np.random.default_rng(0).normal(size=(frames, 208)))


def text(table, delimiter=",", **options):
    stream = io.StringIO()
    np.savetxt(stream, table, delimiter=delimiter, comments="", **options)
    return stream.getvalue().encode()


def goemf(frames, current=0.004):
    rest = np.tile(np.r_[16 * [current / 0.00512], 32 * [0.1]], (len(frames), 1))
    return np.hstack([frames, rest]).astype("<f4").tobytes()


def swisstom(frames=2, skip=4, phase=2.0):
    U = potentials(32, ring(32, skip + 1))
    counts = 1e7 * np.exp(1j * phase) * (U - np.roll(U, -skip - 1, axis=1))
    header = bytearray(2264)
    for offset, value in ((0, 3), (20, frames), (2040, skip), (2044, 32)):
        struct.pack_into(">i", header, offset, value)
    samples = counts.ravel().view(float).round().astype("<i4").tobytes()
    return bytes(header) + frames * (struct.pack(">qi", 0, 8552) + bytes(328) + samples + bytes(32))


def swisstom_4(frames=2, skip=4, rate=50.0):
    """With an event before each frame."""
    header = bytearray(2500)
    struct.pack_into("<2i", header, 0, 4, len(header))
    struct.pack_into("<f12xh2xh", header, 2428, rate, skip, 32)
    content = swisstom(1, skip)[2264 + 12 :]
    records = (
        struct.pack("<qii3xqii", 0, 1, 3, 10**12 + 20 * k, 0, len(content)) + content
        for k in range(frames)
    )
    return bytes(header) + b"".join(records)


def draeger(frames, version=51, start=0.5):
    """At 20 frames a second from `start` days, with a patient in the header."""
    header = b"\r\n---Draeger EIT-Software---\r\nName : Roe\r\nPatient ID : 4711\r\n"
    header += b"Framerate [Hz]:    20\r\nAmplitude [uA]:    8000\r\n**\r\n\r\n\r\n"
    numbers, size = np.zeros((len(frames), 700)), {31: 4112, 32: 5200}.get(version, 5495)
    numbers[:, 0] = (start + np.arange(len(frames)) / 20 / 86400) % 1
    numbers[:, 225:241], numbers[:, 323:531] = 9.0, -200 * frames * (version > 31)
    numbers[:, 1:209] = (frames + 0.00019607 * numbers[:, 323:531]) / 0.00098242
    body = b"".join(row.tobytes()[:size] for row in numbers)
    return struct.pack("<3i", version, len(header) + 4, 0) + header + body


def sheffield(frames):
    """From (frames, 208) values in rotating order."""
    source, _, _, first = passive_rows().T
    gains = np.tile([849, 213, 87, 45, 28, 21, 19, 21, 28, 45, 87, 213, 849], 16)
    return (frames / gains)[:, first > source].astype("<f4").tobytes()


def sciospec(lines=18, count=16, step=1, gains=(1.0,), mode=1, stored=32, boundary=1):
    """One frame at 1 kHz, 2 kHz, ..., each with its gain, and with an offset for each drive."""
    header = [lines, 2, "setup_1", "2024.03.01. 09:15:00.120", 1000.0, 1000.0 * len(gains), 0]
    header += [len(gains), 0.002, 5.0, 0.0, 1.0, 1, mode, boundary, 1]
    header.append("MeasurementChannels: " + ",".join(map(str, range(1, count + 1))))
    every = ",".join(map(str, range(1, stored + 1)))
    header.append(f"MeasurementChannelsIndependentFromInjectionPattern: {every}")
    rows = header[:lines] if lines > 9 else [9, *header[2:10]]
    for (source, sink), U in zip(
        drives := ring(count, step), potentials(count, drives), strict=True
    ):
        V = np.pad(U + source, (0, stored - count))
        if mode > 1:
            rings = V.reshape(-1, 16 if boundary == 1 else stored)
            V = (rings - np.roll(rings, 3 - 2 * mode, axis=1)).ravel()
        rows.append(f"{source + 1} {sink + 1}")
        rows += [
            "\t".join(f"{v.real:.17G}\t{v.imag + 0.25:.17G}" for v in gain * V) for gain in gains
        ]
    return "".join(f"{row}\r\n" for row in rows).encode()


def lct(values):
    header = "#MEAS  \n#Length, 208\n#Vector, Vr Vi I \n#Strategy, Adjacent , Partial Model\n#Start"
    table = np.column_stack([values, -0.1 * values, np.resize([2e-4, 4e-4], 208)])
    return text(np.vstack([table, table[-1]]), " ", header=header)


def matlab(variables, **options):
    savemat(stream := io.BytesIO(), variables, **options)
    return stream.getvalue()


def matlab_73(variables):
    """HDF5 behind a header, with axes reversed, structures as groups and complex as compounds."""

    def store(group, fields):
        for name, value in fields.items():
            if isinstance(value, dict):
                store(group.create_group(name), value)
                continue
            if isinstance(value, list):  # a structure array: each field refers to its elements
                parent, rest = group.create_group(name), group.file.require_group("#refs#")
                parent.attrs["MATLAB_class"] = np.bytes_("struct")
                for key in value[0]:
                    store(rest, elements := {f"{key}{k}": one[key] for k, one in enumerate(value)})
                    parent[key] = np.array([[rest[k].ref for k in elements]], h5py.ref_dtype).T
                continue
            if issparse(value):
                parts = group.create_group(name)
                parts.attrs["MATLAB_sparse"] = value.shape[0]
                parts.update(data=value.data, ir=value.indices, jc=value.indptr)
                continue
            array = np.ascontiguousarray(np.atleast_2d(value).T)
            pair = [("real", float), ("imag", float)]
            group[name] = array.view(pair) if np.iscomplexobj(array) else array
            group[name].attrs["MATLAB_class"] = np.bytes_("double")

    with h5py.File(stream := io.BytesIO(), "w", userblock_size=512) as file:
        store(file, variables)
    return b"MATLAB 7.3 MAT-file".ljust(124) + b"\x00\x02IM" + stream.getvalue()[128:]


def numpy(array=None, **arrays):
    stream = io.BytesIO()
    np.savez_compressed(stream, **arrays) if arrays else np.save(stream, array)
    return stream.getvalue()


def zipped(files):
    with zipfile.ZipFile(stream := io.BytesIO(), "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in files.items():
            archive.writestr(zipfile.ZipInfo(name), content, zipfile.ZIP_DEFLATED)
    return stream.getvalue()


def xlsx(sheets, more=""):
    """From rows of numbers and text by the sheet's name. `more` is XML to follow the rows."""

    def cell(value):
        is_text = isinstance(value, str)
        return (
            f'<c t="inlineStr"><is><t>{value}</t></is></c>' if is_text else f"<c><v>{value}</v></c>"
        )

    office = "http://schemas.openxmlformats.org/officeDocument/2006/relationships"
    link = '<Relationship Id="r{}" Type="' + office + '/{}" Target="{}"/>'
    files, listed, links = {}, "", ""
    for k, (name, rows) in enumerate(sheets.items(), start=1):
        data = "".join(f"<row>{''.join(map(cell, row))}</row>" for row in rows) + more
        files[f"xl/worksheets/{k}.xml"] = f"<worksheet><sheetData>{data}</sheetData></worksheet>"
        listed += f'<sheet name="{name}" sheetId="{k}" r:id="r{k}"/>'
        links += link.format(k, "worksheet", f"worksheets/{k}.xml")
    root = link.format(0, "officeDocument", "xl/workbook.xml")
    files["_rels/.rels"] = f"<Relationships>{root}</Relationships>"
    files["xl/workbook.xml"] = f'<workbook xmlns:r="{office}"><sheets>{listed}</sheets></workbook>'
    files["xl/_rels/workbook.xml.rels"] = f"<Relationships>{links}</Relationships>"
    return zipped(files)


def counted(table, heading=None, count=None):
    """A section of a resistivity program's file: a count, any heading, and the rows."""
    lines = [str(len(table)) if count is None else count, *([heading] if heading else [])]
    return "".join(f"{line}\n" for line in lines).encode() + text(table, " ", fmt="%.10g")


def unified(points, rows, axes="x y", **columns):
    names = " ".join(["#a b m n", *columns])
    return counted(points, f"#{axes}") + counted(np.column_stack([rows, *columns.values()]), names)


def resipy(rows, *columns, strings=None):
    """The voltage pair comes first. `strings` is the number of electrodes on each."""
    ends = rows[:, [2, 3, 0, 1]]
    if strings:
        ends = 1 + np.stack(np.divmod(ends - 1, strings), axis=2).reshape(-1, 8)
    return counted(np.column_stack([1 + np.arange(len(rows)), ends, *columns]))


def crtomo(rows, *columns, count=None):
    return counted(np.column_stack([10_000 * rows[:, ::2] + rows[:, 1::2], *columns]), None, count)


def draeger_get(frames):
    header = "---Draeger EIT-Software---\n\nFilename: Roe.get\n\nFrequency [Hz]:    97656.3\n\n\n"
    return header.replace("\n", "\r\n").encode() + goemf(frames)


def carefusion(frames, numbers=None):
    """With an image and a piece of a waveform after each frame."""
    xml = '<?xml version="1.0" ?><EIT_File><Header>400 bytes</Header><Name>Roe</Name></EIT_File>'
    content = b"\xff\xfe" + xml.ljust(199).encode("utf-16-le")
    for number, frame in zip(numbers or range(len(frames)), frames, strict=True):
        floats = np.r_[47 * [9.0], frame, 9].astype("<f4").tobytes()
        content += struct.pack("<6i", 7, 0, number, 4, 912, 0) + bytes(4 * 912)
        content += struct.pack("<6i", 8, 0, number, 4, 16, 0) + bytes(64)
        content += struct.pack("<6i", 3, 0, number, 4, 256, 0) + floats
    return content


def hdf5(datasets, **attributes):
    with h5py.File(stream := io.BytesIO(), "w") as file:
        file.update(datasets)
        file.attrs.update(attributes)
    return stream.getvalue()


def value_stream(frames, mark="frame {}"):
    marks = (f"{mark.format(k + 1)}\n".encode() for k in range(len(frames)))
    return b"".join(m + text(frame, fmt="%.6f") for m, frame in zip(marks, frames, strict=True))
