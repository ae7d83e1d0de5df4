"""Merged cells in every workbook format. The formats that openpyxl cannot write are put together here."""

import struct
from typing import NamedTuple
from zipfile import ZipFile

import openpyxl
import pandas as pd
import pytest

import gmmlate


class Merge(NamedTuple):
    """The first and last row and column of a merged range, counting from 0."""

    top: int
    bottom: int
    left: int
    right: int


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

# Both sheets hold the same rows.
MERGES_BY_SHEET = {
    "plain": [],
    "données": [
        Merge(top=0, bottom=0, left=0, right=2),
        Merge(top=4, bottom=6, left=2, right=2),
        Merge(top=8, bottom=9, left=2, right=2),
    ],
}


def filled_cells():
    """Yield the row, the column and the value of each cell that has one."""
    for row, values in enumerate(ROWS):
        for column, value in enumerate(values):
            if value is not None:
                yield row, column, value


def write_xlsx(path):
    book = openpyxl.Workbook()
    for name, merges in MERGES_BY_SHEET.items():
        sheet = book.create_sheet(name)
        for row in ROWS:
            sheet.append(row)
        for merge in merges:
            sheet.merge_cells(
                start_row=merge.top + 1,
                end_row=merge.bottom + 1,
                start_column=merge.left + 1,
                end_column=merge.right + 1,
            )
    book.save(path)


def ods_cell(row, column, merges):
    """Return a cell's XML. The first cell of a merged range gives the range's size, and the others are covered."""
    tag = "table:table-cell"
    spans = ""
    for merge in merges:
        if row == merge.top and column == merge.left:
            height = merge.bottom - merge.top + 1
            width = merge.right - merge.left + 1
            spans = f'table:number-rows-spanned="{height}" table:number-columns-spanned="{width}"'
        elif merge.top <= row <= merge.bottom and merge.left <= column <= merge.right:
            tag = "table:covered-table-cell"

    value = ROWS[row][column]
    if value is None:
        return f"<{tag}/>"
    if isinstance(value, str):
        return f'<{tag} {spans} office:value-type="string"><text:p>{value}</text:p></{tag}>'
    return f'<{tag} office:value-type="float" office:value="{value}"/>'


def ods_sheet(name, merges):
    """Return a sheet's XML."""
    rows = []
    for row, values in enumerate(ROWS):
        cells = "".join(ods_cell(row, column, merges) for column in range(len(values)))
        rows.append(f"<table:table-row>{cells}</table:table-row>")

    # The two empty rows are written as one repeated row of one repeated cell, which the reader must count in full.
    empty_cells = '<table:table-cell table:number-columns-repeated="3"/>'
    rows[1:3] = [f'<table:table-row table:number-rows-repeated="2">{empty_cells}</table:table-row>']
    return f'<table:table table:name="{name}">{"".join(rows)}</table:table>'


def write_ods(path):
    prefixes = ("office", "table", "text")
    namespaces = " ".join(f'xmlns:{name}="urn:oasis:names:tc:opendocument:xmlns:{name}:1.0"' for name in prefixes)
    sheets = "".join(ods_sheet(name, merges) for name, merges in MERGES_BY_SHEET.items())
    body = f"<office:body><office:spreadsheet>{sheets}</office:spreadsheet></office:body>"
    with ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {namespaces}>{body}</office:document-content>")


XLSB_RECORD_TYPES = {
    "row": 0,
    "number": 5,
    "text": 6,
    "begin sheet": 129,
    "end sheet": 130,
    "begin book": 131,
    "end book": 132,
    "end list of sheets": 144,
    "begin cells": 145,
    "end cells": 146,
    "dimensions": 148,
    "sheet": 156,
    "calculation settings": 157,
    "merge": 176,
}


def xlsb_record(kind, content=b""):
    """Return a record: its type in groups of seven bits, its size, and its content."""
    high_bits, low_bits = divmod(XLSB_RECORD_TYPES[kind], 128)
    type_bytes = [low_bits + 128, high_bits] if high_bits else [low_bits]
    return bytes([*type_bytes, len(content)]) + content


def xlsb_text(text):
    return struct.pack("<I", len(text)) + text.encode("utf-16-le")


def xlsb_sheet(merges):
    records = [
        xlsb_record("begin sheet"),
        xlsb_record("dimensions", struct.pack("<4I", 0, 9, 0, 2)),
        xlsb_record("begin cells"),
    ]
    for row, column, value in filled_cells():
        records.append(xlsb_record("row", struct.pack("<I13x", row)))
        position = struct.pack("<I4x", column)
        if isinstance(value, str):
            records.append(xlsb_record("text", position + xlsb_text(value)))
        else:
            records.append(xlsb_record("number", position + struct.pack("<d", value)))
    records.append(xlsb_record("end cells"))
    for merge in merges:
        records.append(xlsb_record("merge", struct.pack("<4I", *merge)))
    records.append(xlsb_record("end sheet"))
    return b"".join(records)


def write_xlsb(path):
    book = xlsb_record("begin book")
    links = ""
    with ZipFile(path, "w") as archive:
        for number, (name, merges) in enumerate(MERGES_BY_SHEET.items(), start=1):
            # The parts are numbered against the sheets' order, so that the reader must follow the links.
            part = f"worksheets/sheet{9 - number}.bin"
            link_id = f"rId{number}"
            book += xlsb_record("sheet", struct.pack("<2I", 0, number) + xlsb_text(link_id) + xlsb_text(name))
            links += f'<Relationship Id="{link_id}" Target="{part}"/>'
            archive.writestr(f"xl/{part}", xlsb_sheet(merges))

        book += xlsb_record("end list of sheets") + xlsb_record("calculation settings") + xlsb_record("end book")
        archive.writestr("xl/workbook.bin", book)
        archive.writestr("xl/_rels/workbook.bin.rels", f"<Relationships>{links}</Relationships>")

        link_type = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/officeDocument"
        link_to_book = f'<Relationship Type="{link_type}" Target="xl/workbook.bin"/>'
        archive.writestr("_rels/.rels", f"<Relationships>{link_to_book}</Relationships>")


XLS_RECORD_TYPES = {"end": 0x0A, "sheet": 0x85, "merges": 0xE5, "number": 0x203, "text": 0x204, "begin": 0x809}
XLS_SECTION_TYPES = {"book": 5, "sheet": 0x10}

# Each section is padded to this size, so that the book can give the sheets' offsets before they are written.
XLS_SECTION_BYTES = 2048


def xls_record(kind, content=b""):
    return struct.pack("<2H", XLS_RECORD_TYPES[kind], len(content)) + content


def xls_section(kind, records):
    version = 0x600
    begin = xls_record("begin", struct.pack("<2H12x", version, XLS_SECTION_TYPES[kind]))
    section = begin + records + xls_record("end")
    return section.ljust(XLS_SECTION_BYTES, b"\0")


def xls_sheet(merges):
    records = b""
    for row, column, value in filled_cells():
        position = struct.pack("<3H", row, column, 0)
        if isinstance(value, str):
            text = struct.pack("<HB", len(value), 1) + value.encode("utf-16-le")
            records += xls_record("text", position + text)
        else:
            records += xls_record("number", position + struct.pack("<d", value))
    ranges = b"".join(struct.pack("<4H", *merge) for merge in merges)
    records += xls_record("merges", struct.pack("<H", len(merges)) + ranges)
    return xls_section("sheet", records)


def directory_entry(name, *, entry_type, child, first_sector, size):
    """Return the entry of a stream or a folder in the directory of a compound document. It has no siblings."""
    name_field = struct.pack("<64sH", name.encode("utf-16-le"), 2 * len(name) + 2)
    type_and_colour = bytes([entry_type, 1])
    no_sibling = -1
    tree_fields = type_and_colour + struct.pack("<3i", no_sibling, no_sibling, child)
    return name_field + tree_fields + struct.pack("<36xiQ", first_sector, size)


def compound_document(stream):
    """Return the container of an .xls file, for a stream of twelve sectors of 512 bytes.

    The header is followed by a sector that chains the sectors, a sector for the directory, and the stream.
    """
    signature = b"\xd0\xcf\x11\xe0\xa1\xb1\x1a\xe1"
    versions_and_byte_order = struct.pack("<16x3H", 62, 3, 0xFFFE)
    log2_of_sector_sizes = struct.pack("<2H6x", 9, 6)
    sector_counts_and_locations = (0, 1, 1, 0, 4096, -2, 0, -2, 0, 0)
    header = signature + versions_and_byte_order + log2_of_sector_sizes
    header += struct.pack("<10i", *sector_counts_and_locations)

    # Each entry names the next sector of its chain. -3 marks this sector itself, and -2 ends a chain.
    chain = struct.pack("<14i", -3, -2, *range(3, 14), -2)
    root = directory_entry("Root Entry", entry_type=5, child=1, first_sector=-2, size=0)
    workbook = directory_entry("Workbook", entry_type=2, child=-1, first_sector=2, size=len(stream))
    directory = root + workbook
    return header.ljust(512, b"\xff") + chain.ljust(512, b"\xff") + directory.ljust(512, b"\0") + stream


def write_xls(path):
    list_of_sheets = b""
    sheets = b""
    for name, merges in MERGES_BY_SHEET.items():
        offset = XLS_SECTION_BYTES + len(sheets)
        entry = struct.pack("<IH2B", offset, 0, len(name), 1) + name.encode("utf-16-le")
        list_of_sheets += xls_record("sheet", entry)
        sheets += xls_sheet(merges)
    stream = xls_section("book", list_of_sheets) + sheets
    path.write_bytes(compound_document(stream))


WRITERS = {"xlsx": write_xlsx, "xlsm": write_xlsx, "ods": write_ods, "xlsb": write_xlsb, "xls": write_xls}


@pytest.mark.parametrize("extension", WRITERS)
def test_a_cell_merged_down_a_column_fills_its_rows_on_its_own_sheet(tmp_path, extension):
    path = tmp_path / f"book.{extension}"
    WRITERS[extension](path)
    as_written = pd.DataFrame(ROWS[4:], columns=ROWS[3])
    with_sites_filled = as_written.assign(site=["Köln", "Köln", "Köln", None, "Ávila", "Ávila"])

    pd.testing.assert_frame_equal(gmmlate.read(path, table="plain"), as_written)
    pd.testing.assert_frame_equal(gmmlate.read(path, table="données"), with_sites_filled)
