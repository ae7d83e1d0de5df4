"""Compressed files and zip archives."""

import bz2
import errno
import gzip
import lzma
import shutil
import zipfile

import pandas as pd
import pyarrow as pa
import pytest
from file_samples import MADE_BY_R, SMALL_TABLE, WRITERS, assert_holds_small_table

import gmmlate

COMPRESSORS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
}


def write_zip(path, content_by_name):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in content_by_name.items():
            archive.writestr(name, content)


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize("packing", [*COMPRESSORS, "zip"])
def test_a_packed_file_is_read_and_a_cut_one_refused(tmp_path, extension, packing):
    plain = tmp_path / f"data.{extension}"
    WRITERS[extension](SMALL_TABLE, plain)
    packed = tmp_path / f"{plain.name}.{packing}"
    if packing == "zip":
        members = {
            f"in/{plain.name}": plain.read_bytes(),
            f"__MACOSX/in/._{plain.name}": "fork",
            "README.txt": "Notes",
        }
        write_zip(packed, members)
    else:
        compress = COMPRESSORS[packing]
        packed.write_bytes(compress(plain.read_bytes()))

    assert_holds_small_table(gmmlate.read(packed))

    without_end = packed.read_bytes()[:-20]
    packed.write_bytes(without_end)
    with pytest.raises(gmmlate.GmmlateError, match="cut off"):
        gmmlate.read(packed)


def test_r_with_zstd_and_a_sas_date():
    from_sas = gmmlate.read(MADE_BY_R / "frame.sas7bdat.xz")
    from_r = gmmlate.read(MADE_BY_R / "zstd.rds")

    assert_holds_small_table(from_sas)
    assert from_sas["day"][1] == pd.Timestamp("2021-07-01")
    assert from_r.shape == (6, 2)


def test_a_zip_of_several_files_lists_them(tmp_path):
    two_tables = tmp_path / "waves.zip"
    write_zip(two_tables, {"one.csv": "y,d\n1,0\n", "two.csv": SMALL_TABLE.to_csv(index=False)})
    with pytest.raises(gmmlate.GmmlateError, match=r"several tables.*'one.csv', 'two.csv'.*table='one.csv'"):
        gmmlate.read(two_tables)
    assert_holds_small_table(gmmlate.read(two_tables, table="two.csv"))

    no_table = tmp_path / "paper.zip"
    write_zip(no_table, {"paper.pdf": "%PDF"})
    with pytest.raises(gmmlate.GmmlateError, match=r"no table.*'paper.pdf'"):
        gmmlate.read(no_table)


def test_no_room_to_unpack_is_not_called_damage(monkeypatch):
    def copy_to_full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(shutil, "copyfileobj", copy_to_full_disk)

    with pytest.raises(gmmlate.GmmlateError, match=r"cannot be unpacked .*No space left.*TMPDIR"):
        gmmlate.read(MADE_BY_R / "frame.sas7bdat.xz")
