"""A small file that stands for a huge table is refused before the memory is spent."""

import io
import re
import struct
import subprocess
import sys
import zipfile
from pathlib import Path

import openpyxl
import pyarrow as pa
import pyarrow.parquet
import pytest

import postodds as po
from postodds.problem.io.tables import arrow, source

TESTS = Path(__file__).parents[1]
FAR = TESTS / "cases" / "limits" / "far90m.ods"
CAPPED = """
import resource, sys
resource.setrlimit(resource.RLIMIT_DATA, (10**9, 10**9))
import postodds
for path in sys.argv[1:]:
    try:
        print(postodds.read_table(path).shape)
    except postodds.InputError as error:
        print(error)
"""


def edited(content, member, *changes):
    archive, buffer = zipfile.ZipFile(io.BytesIO(content)), io.BytesIO()
    parts = {name: archive.read(name) for name in archive.namelist()}
    for pattern, replacement in changes:
        parts[member], count = re.subn(pattern.encode(), replacement.encode(), parts[member])
        assert count
    with zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, part in parts.items():
            archive.writestr(name, part)
    return buffer.getvalue()


def ods(rows, cells):
    """The 21 rows of the sample, and then these."""
    last = f'<table:table-row table:number-rows-repeated="{rows}">{cells}</table:table-row>'
    pattern = '<table:table-row table:number-rows-repeated="1000000">.*</table:table-row>'
    return edited(FAR.read_bytes(), "content.xml", (pattern, last))


def xlsx(*changes):
    book, buffer = openpyxl.Workbook(), io.BytesIO()
    book.active["A1"] = book.active["XFD1000000"] = 1
    book.save(buffer)
    return edited(buffer.getvalue(), "xl/worksheets/sheet1.xml", *changes)


def xls():
    """Only the records of four sheets, each with a cell in its last corner."""
    sheet = struct.pack("<4H12x", 0x809, 16, 0x600, 0x10)
    sheet += struct.pack("<5Hd2H", 0x203, 14, 65535, 255, 0, 1.0, 0x0A, 0)
    return b"\xd0\xcf\x11\xe0" + 4 * sheet


def xlsb():
    buffer = io.BytesIO()
    with zipfile.ZipFile(buffer, "w") as archive:
        archive.writestr("xl/workbook.bin", b"")
        records = struct.pack("<2BI2B2Id", 0, 4, 999_999, 5, 16, 16383, 0, 1.0)
        archive.writestr("xl/worksheets/sheet1.bin", records)
    return buffer.getvalue()


def repeated_text():
    column, buffer = pa.DictionaryArray.from_arrays([0] * 50_000, ["x" * 100_000]), io.BytesIO()
    pyarrow.parquet.write_table(pa.table({"a": column}), buffer, store_schema=False)
    return buffer.getvalue()


@pytest.mark.skipif(sys.platform != "linux", reason="The cap is Linux's.")
def test_huge_tables_are_refused_under_a_cap_of_1_gb(tmp_path):
    number = 'table:table-cell office:value-type="float" office:value="1"'
    words = f'<table:table-cell office:value-type="string"><text:p>{"x" * 9999}</text:p>'
    files = {
        "far.ods": FAR.read_bytes(),
        "repeats.ods": ods(10**6, f'<{number} table:number-columns-repeated="1000"/>'),
        "within_the_limit.ods": ods(10**6, f'<{number} table:number-columns-repeated="40"/>'),
        "text.ods": ods(10**6, f"{words}</table:table-cell>"),
        "true.xlsx": xlsx(),
        "false.xlsx": xlsx(('ref="A1:XFD1000000"', 'ref="A1"')),
        "absent.xlsx": xlsx(("<dimension[^>]*>", "")),
        "no_row_numbers.xlsx": xlsx((r'<row r="\d+"', "<row")),
        "single_quotes.xlsx": xlsx(('"', "'")),
        "far.xls": xls(),
        "far.xlsb": xlsb(),
        "text.parquet": repeated_text(),
        "ragged.csv": b"a," * 30_000 + b"b\n" + b"1," * 30_000 + b"1\n" + b"1,2\n" * 30_000,
        "sequence.rds": (TESTS / "reference" / "r_objects" / "long_sequence.rds").read_bytes(),
    }
    for name, content in files.items():
        (tmp_path / name).write_bytes(content)
    command = [sys.executable, "-c", CAPPED, *files]
    lines = subprocess.check_output(command, text=True, cwd=tmp_path).splitlines()
    assert [line for line in lines if not re.search("over the limit|over half of", line)] == []
    assert len(lines) == len(files)


def test_empty_rows_at_the_end_of_an_ods_cost_nothing():
    content = ods(1_048_555, '<table:table-cell table:number-columns-repeated="16384"/>')
    assert po.read_table(io.BytesIO(content))["x"].tolist() == list(range(20))


@pytest.mark.parametrize("compression", ["lz4", "zstd"])
@pytest.mark.parametrize("limit", ["MAX_BYTES", "MAX_CELLS"])
def test_feather_is_refused_before_it_is_unpacked(compression, limit, monkeypatch):
    buffer = io.BytesIO()
    pa.table({"a": [0.5] * 100_000}).to_pandas().to_feather(buffer, compression=compression)
    monkeypatch.setattr(source, limit, 90_000)
    monkeypatch.delattr(arrow, "_as_frame")
    with pytest.raises(po.InputError, match="over the limit"):
        po.read_table(io.BytesIO(buffer.getvalue()))
