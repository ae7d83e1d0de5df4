"""Find the merged cells of .ods and .xlsb workbooks, so that a value merged down a column can fill its rows.

calamine, the library that reads workbooks, reports them only for the other formats. These two are zip archives. An .ods
file holds its sheets as XML. An .xlsb file holds binary *parts*, one for the workbook and one for each sheet. A part is
a sequence of *records*, each of which has a type, a size and a content.
"""

import struct
from collections.abc import Iterator
from pathlib import Path
from xml.etree import ElementTree
from zipfile import ZipFile

# A range is its first and its last cell, each as a row and a column that count from 0. calamine uses the same form.
CellRange = tuple[tuple[int, int], tuple[int, int]]

_ODS_TABLE_NAMESPACE = "{urn:oasis:names:tc:opendocument:xmlns:table:1.0}"

# In the workbook's part of an .xlsb file, a record of this type names a sheet.
_XLSB_SHEET_RECORD = 156

# In a sheet's part, a record of this type gives a merged range.
_XLSB_MERGE_RECORD = 176

# A sheet's record starts with its visibility and its number, which are not needed.
_XLSB_BYTES_BEFORE_SHEET_LINK = 8


def read_merged_ranges(path: Path, sheet_name: str) -> list[CellRange]:
    """Return the merged ranges of a sheet in an .ods or .xlsb file. Those within one row may be left out."""
    with ZipFile(path) as archive:
        if "content.xml" in archive.namelist():
            return list(_ranges_in_ods(archive, sheet_name))
        return list(_ranges_in_xlsb(archive, sheet_name))


def _ranges_in_ods(archive: ZipFile, sheet_name: str) -> Iterator[CellRange]:
    """Yield the merged ranges that span several rows in a sheet of an .ods file."""
    content = archive.read("content.xml")
    # Most files have no such range, and are spared the parsing of their XML.
    if b"number-rows-spanned" not in content:
        return
    sheets = ElementTree.fromstring(content).iter(f"{_ODS_TABLE_NAMESPACE}table")
    sheet = next(sheet for sheet in sheets if sheet.get(f"{_ODS_TABLE_NAMESPACE}name") == sheet_name)

    # One element may stand for several equal rows or cells.
    top = 0
    for row in sheet.iter(f"{_ODS_TABLE_NAMESPACE}table-row"):
        column = 0
        for cell in row:
            height = _ods_count(cell, "rows-spanned")
            repeats = _ods_count(cell, "columns-repeated")
            if height > 1:
                width = _ods_count(cell, "columns-spanned")
                for left in range(column, column + repeats):
                    yield (top, left), (top + height - 1, left + width - 1)
            column += repeats
        top += _ods_count(row, "rows-repeated")


def _ods_count(element: ElementTree.Element, counted: str) -> int:
    """Return an attribute such as ``table:number-rows-spanned``, which is 1 where it is absent."""
    return int(element.get(f"{_ODS_TABLE_NAMESPACE}number-{counted}", 1))


def _ranges_in_xlsb(archive: ZipFile, sheet_name: str) -> Iterator[CellRange]:
    """Yield the merged ranges in a sheet of an .xlsb file."""
    # The workbook gives each sheet the identifier of a link, and the link leads to the sheet's part.
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.bin.rels"))
    part_by_link = {link.attrib["Id"]: link.attrib["Target"].removeprefix("/xl/") for link in links}

    for sheet_record in _xlsb_records(archive.read("xl/workbook.bin"), _XLSB_SHEET_RECORD):
        link_id, name_offset = _xlsb_text(sheet_record, _XLSB_BYTES_BEFORE_SHEET_LINK)
        name, _ = _xlsb_text(sheet_record, name_offset)
        if name != sheet_name:
            continue
        sheet_part = archive.read(f"xl/{part_by_link[link_id]}")
        for merge_record in _xlsb_records(sheet_part, _XLSB_MERGE_RECORD):
            top, bottom, left, right = struct.unpack("<4I", merge_record)
            yield (top, left), (bottom, right)


def _xlsb_records(part: bytes, wanted_type: int) -> Iterator[bytes]:
    """Yield the content of each record of this type."""
    offset = 0
    while offset < len(part):
        record_type, offset = _xlsb_integer(part, offset)
        size, offset = _xlsb_integer(part, offset)
        if record_type == wanted_type:
            yield part[offset : offset + size]
        offset += size


def _xlsb_integer(part: bytes, offset: int) -> tuple[int, int]:
    """Return the integer at this offset, and the offset after it.

    Each byte holds seven bits of the integer, the lowest first. Its eighth bit says that another byte follows.
    """
    byte = part[offset]
    if byte < 128:
        return byte, offset + 1
    low_bits = byte - 128
    high_bits, end = _xlsb_integer(part, offset + 1)
    return low_bits + 128 * high_bits, end


def _xlsb_text(record: bytes, offset: int) -> tuple[str, int]:
    """Return the text at this offset, and the offset after it.

    Four bytes give its length in characters, and each character takes two bytes of UTF-16.
    """
    start = offset + 4
    character_count = int.from_bytes(record[offset:start], "little")
    end = start + 2 * character_count
    return record[start:end].decode("utf-16-le"), end
