"""Merged cells in every workbook format. Those that openpyxl cannot write are put together here."""

import struct
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest

import gmmlate

ROWS = [
    ["A title", None, None],
    [None, None, None],
    [None, None, None],
    ["y", "note", "site"],
    [1.5, None, "Köln"],
    [2.5, None, None],
    [3.5, "late", None],
    [4.5, None, None],
    [5.5, None, "Ávila"],
    [6.5, None, None],
]
# By sheet: the first and last row, then the first and last column, from 0.
MERGES = {"plain": [], "données": [(0, 0, 0, 2), (4, 6, 2, 2), (8, 9, 2, 2)]}
CELLS = [(row, column, value) for row, values in enumerate(ROWS) for column, value in enumerate(values) if value]


def write_xlsx(path):
    book = openpyxl.Workbook()
    for name, merges in MERGES.items():
        sheet = book.create_sheet(name)
        for row in ROWS:
            sheet.append(row)
        for top, bottom, left, right in merges:
            sheet.merge_cells(start_row=top + 1, end_row=bottom + 1, start_column=left + 1, end_column=right + 1)
    book.save(path)


def write_ods(path):
    def cell(row, column, merges):
        value, tag, attributes = ROWS[row][column], "table:table-cell", ""
        for top, bottom, left, right in merges:
            if (row, column) == (top, left):
                attributes = f'table:number-rows-spanned="{bottom - top + 1}" '
                attributes += f'table:number-columns-spanned="{right - left + 1}"'
            elif top <= row <= bottom and left <= column <= right:
                tag = "table:covered-table-cell"
        if isinstance(value, str):
            return f'<{tag} {attributes} office:value-type="string"><text:p>{value}</text:p></{tag}>'
        return f'<{tag} office:value-type="float" office:value="{value}"/>' if value else f"<{tag}/>"

    def table(name, merges):
        rows = [
            f"<table:table-row>{''.join(cell(r, c, merges) for c in range(3))}</table:table-row>" for r in range(10)
        ]
        empty = '<table:table-cell table:number-columns-repeated="3"/>'
        rows[1:3] = [f'<table:table-row table:number-rows-repeated="2">{empty}</table:table-row>']
        return f'<table:table table:name="{name}">{"".join(rows)}</table:table>'

    spaces = [f'xmlns:{key}="urn:oasis:names:tc:opendocument:xmlns:{key}:1.0"' for key in ("office", "table", "text")]
    body = f"<office:body><office:spreadsheet>{''.join(map(table, MERGES, MERGES.values()))}</office:spreadsheet>"
    with ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        content = f"<office:document-content {' '.join(spaces)}>{body}</office:body></office:document-content>"
        archive.writestr("content.xml", content)


def write_xlsb(path):
    def record(kind, content=b""):
        return bytes([kind] if kind < 128 else [kind % 128 + 128, kind // 128]) + bytes([len(content)]) + content

    def text(value):
        return struct.pack("<I", len(value)) + value.encode("utf-16-le")

    cells = b""
    for row, column, value in CELLS:
        kind, content = (6, text(value)) if isinstance(value, str) else (5, struct.pack("<d", value))
        cells += record(0, struct.pack("<I13x", row)) + record(kind, struct.pack("<I4x", column) + content)
    sheet = record(129) + record(148, struct.pack("<4I", 0, 9, 0, 2)) + record(145) + cells + record(146)
    entries = links = b""
    with ZipFile(path, "w") as archive:
        for number, (name, merges) in enumerate(MERGES.items(), start=1):
            part = f"worksheets/sheet{9 - number}.bin"
            entries += record(156, struct.pack("<2I", 0, number) + text(f"rId{number}") + text(name))
            links += f'<Relationship Id="rId{number}" Target="{part}"/>'.encode()
            merged = b"".join(record(176, struct.pack("<4I", *merge)) for merge in merges)
            archive.writestr(f"xl/{part}", sheet + merged + record(130))
        archive.writestr("xl/workbook.bin", record(131) + entries + record(144) + record(157) + record(132))
        archive.writestr("xl/_rels/workbook.bin.rels", b"<Relationships>" + links + b"</Relationships>")
        book = 'Type="http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"'
        archive.writestr(
            "_rels/.rels", f'<Relationships><Relationship {book} Target="xl/workbook.bin"/></Relationships>'
        )


def write_xls(path):
    def record(kind, content=b""):
        return struct.pack("<2H", kind, len(content)) + content

    def section(kind, content):
        return (record(0x809, struct.pack("<2H12x", 0x600, kind)) + content + record(0x0A)).ljust(2048, b"\0")

    cells = entries = sheets = b""
    for row, column, value in CELLS:
        place = struct.pack("<3H", row, column, 0)
        if isinstance(value, str):
            cells += record(0x204, place + struct.pack("<HB", len(value), 1) + value.encode("utf-16-le"))
        else:
            cells += record(0x203, place + struct.pack("<d", value))
    for name, merges in MERGES.items():
        entries += record(0x85, struct.pack("<IH2B", 2048 + len(sheets), 0, len(name), 1) + name.encode("utf-16-le"))
        merged = struct.pack("<H", len(merges)) + b"".join(struct.pack("<4H", *merge) for merge in merges)
        sheets += section(0x10, cells + record(0xE5, merged))
    stream = section(5, entries) + sheets

    # The container: a header, then sectors of 512 bytes for the chain of sectors, the directory and the stream.
    def entry(name, kind, child, start, size):
        fields = (name.encode("utf-16-le"), 2 * len(name) + 2, kind, 1, -1, -1, child, start, size)
        return struct.pack("<64sH2B3i36xiQ", *fields)

    header = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1" + struct.pack("<16x5H6x", 62, 3, 0xFFFE, 9, 6)
    header += struct.pack("<10i", 0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    chain = struct.pack("<14i", -3, -2, *range(3, 14), -2)
    directory = entry("Root Entry", 5, 1, -2, 0) + entry("Workbook", 2, -1, 2, len(stream))
    path.write_bytes(header.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream)


WRITERS = {"xlsx": write_xlsx, "xlsm": write_xlsx, "ods": write_ods, "xlsb": write_xlsb, "xls": write_xls}


@pytest.mark.parametrize("extension", WRITERS)
def test_a_cell_merged_down_a_column_fills_its_rows_on_its_own_sheet(tmp_path, extension):
    path = tmp_path / f"book.{extension}"
    WRITERS[extension](path)
    expected = pd.DataFrame(ROWS[4:], columns=ROWS[3])
    pd.testing.assert_frame_equal(gmmlate.read(path, table="plain"), expected)
    expected["site"] = ["Köln", "Köln", "Köln", None, "Ávila", "Ávila"]
    pd.testing.assert_frame_equal(gmmlate.read(path, table="données"), expected)
