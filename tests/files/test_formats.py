"""Files that R itself wrote, packed files, chosen columns, and too little memory."""

import bz2
import errno
import gzip
import lzma
import shutil
import zipfile
from pathlib import Path

import pandas as pd
import pyarrow as pa
import pyreadstat
import pytest
import rdata
from test_r import REAL, STRING, ints, pairlist, tibble, vector

import gmmlate
from gmmlate.files import formats, stata_spss_sas

BY_R = Path(__file__).parent / "made_by_r"
FRAME = pd.DataFrame({"y": [1.5, 2.5, 0.5, 4, 3, 2], "d": [0, 1, 0, 1, 1, 0]})
WRITERS = {
    "csv": lambda frame, path: frame.to_csv(path, index=False),
    "xlsx": lambda frame, path: frame.to_excel(path, index=False),
    "dta": lambda frame, path: frame.to_stata(path, write_index=False, version=118),
    "old.dta": lambda frame, path: frame.to_stata(path, write_index=False, version=114),
    "sav": lambda frame, path: pyreadstat.write_sav(frame, str(path)),
    "xpt": lambda frame, path: pyreadstat.write_xport(frame, str(path)),
    "parquet": lambda frame, path: frame.to_parquet(path),
    "rds": lambda frame, path: rdata.write_rds(path, frame),
}


def zipped(path, **members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)
    return path


PACKERS = {
    "gz": gzip.compress,
    "bz2": bz2.compress,
    "xz": lzma.compress,
    "zst": lambda content: pa.compress(content, "zstd", asbytes=True),
}


def assert_is_the_frame(read):
    assert read[["y", "d"]].to_dict("list") == FRAME.to_dict("list")


@pytest.mark.parametrize("name", ["workspace.RData", "as_text.RData"])
def test_a_workspace_that_rdata_cannot_parse_is_not_called_damaged(name):
    with pytest.raises(gmmlate.GmmlateError, match=r"saveRDS") as caught:
        gmmlate.read(BY_R / name)
    assert "damaged" not in str(caught.value)


def test_r_with_zstd_and_a_sas_date():
    assert_is_the_frame(gmmlate.read(BY_R / "frame.sas7bdat.xz"))
    assert gmmlate.read(BY_R / "zstd.rds").shape == (6, 2)
    assert gmmlate.read(BY_R / "frame.sas7bdat.xz")["day"][1] == pd.Timestamp("2021-07-01")


def test_rs_compact_vectors_zones_and_labels():
    read = gmmlate.read(BY_R / "kinds.rds")
    assert read["falling"].tolist() == [6, 5, 4, 3, 2, 1]
    assert read["whole"].fillna("gap").tolist() == ["1", "gap", "100000", "4", "4", "-2"]
    assert read["real"].fillna("gap").tolist() == ["0.3", "gap", "1e+05", "123456", "1e-05", "2.5"]
    assert str(read["filed"][0]) == "2021-06-30 21:30:00-07:00" and read["day"][0] == pd.Timestamp("2021-06-30")
    assert read.attrs["variable_labels"] == {"hours": "Hours a week"} and read["hours"].isna().sum() == 1


def workspace(path, objects):
    path.write_bytes(b"RDX2\nX\n" + ints(2, 0x40300, 0x20300) + pairlist(objects))
    return path


def test_r_times_without_a_zone_say_so(tmp_path):
    times = vector(REAL, [3_600], ["POSIXct", "POSIXt"], tzone=vector(STRING, [""]))
    with pytest.warns(gmmlate.GmmlateWarning, match="'t' holds times with no known time zone"):
        assert gmmlate.read(workspace(tmp_path / "t.rda", {"x": tibble(t=times)}))["t"][0] == pd.Timestamp(
            "1970-01-01 01:00"
        )


@pytest.mark.parametrize("extension", WRITERS)
@pytest.mark.parametrize("packing", [*PACKERS, "zip"])
def test_a_packed_file_is_read_and_a_cut_one_refused(tmp_path, extension, packing):
    WRITERS[extension](FRAME, plain := tmp_path / f"data.{extension}")
    path, content = tmp_path / f"{plain.name}.{packing}", plain.read_bytes()
    if packing == "zip":
        zipped(path, **{f"in/{plain.name}": content, f"__MACOSX/in/._{plain.name}": "fork", "README.txt": "Notes"})
    else:
        path.write_bytes(PACKERS[packing](content))
    assert_is_the_frame(gmmlate.read(path))
    path.write_bytes(path.read_bytes()[:-20])
    with pytest.raises(gmmlate.GmmlateError, match="cut off"):
        gmmlate.read(path)


def test_a_zip_of_several_files_lists_them(tmp_path):
    path = zipped(tmp_path / "waves.zip", **{"one.csv": "y,d\n1,0\n", "two.csv": FRAME.to_csv(index=False)})
    with pytest.raises(gmmlate.GmmlateError, match=r"several tables.*'one.csv', 'two.csv'.*table='one.csv'"):
        gmmlate.read(path)
    assert_is_the_frame(gmmlate.read(path, table="two.csv"))
    with pytest.raises(gmmlate.GmmlateError, match=r"no table.*'paper.pdf'"):
        gmmlate.read(zipped(tmp_path / "paper.zip", **{"paper.pdf": "%PDF"}))


@pytest.mark.parametrize("extension", WRITERS)
def test_only_the_chosen_columns_are_read(tmp_path, extension):
    WRITERS[extension](FRAME.assign(private=7.0)[["y", "private", "d"]], path := tmp_path / f"data.{extension}")
    assert_is_the_frame(read := gmmlate.read(path, columns=["d", "y"]))
    assert list(read) == ["y", "d"]
    with pytest.raises(gmmlate.GmmlateError, match=r"no column 'privat'\. Did you mean 'private'"):
        gmmlate.read(path, columns=["privat"])


def test_the_command_reads_only_what_it_uses(fit_json, pupils, monkeypatch):
    pupils.to_stata("data.dta", write_index=False, version=118)
    read, asked = pyreadstat.read_dta, []

    def spy(path, **options):
        asked.append(options.get("usecols", [] if options.get("metadataonly") else "all"))
        return read(path, **options)

    monkeypatch.setitem(stata_spss_sas._READERS, formats.STATA, spy)
    options = ["--cluster", "room^coin", "--traits", "I(year > 9)", "--plot", "compliers", "who.png"]
    assert fit_json("data.dta", "y ~ [d ~ z1]", *options)["clusters"] == {
        "room^coin": pupils.groupby(["room", "coin"]).ngroups
    }
    assert asked == [[], ["y", "d", "z1", "coin", "room", "year"]]


@pytest.mark.parametrize(
    "error",
    [
        MemoryError(),
        pa.ArrowMemoryError("malloc of size 80000000 failed"),
        pyreadstat.ReadstatError("Unable to allocate memory"),
        OSError(errno.ENOMEM, "Cannot allocate memory"),
    ],
)
def test_too_little_memory_is_not_called_damage(command, monkeypatch, error):
    def fail(_):
        raise error

    monkeypatch.setattr("gmmlate.files.delimited.load", fail)
    with pytest.raises(MemoryError, match="Memory ran out") as caught:
        gmmlate.read("data.csv")
    assert isinstance(caught.value, gmmlate.GmmlateError)
    result = command("fit", "data.csv", "y ~ [d ~ z1]")
    assert result.code == 1 and result.err.count("\n") == 1 and "Memory ran out" in result.err


def test_no_room_to_unpack_is_not_called_damage(tmp_path, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(shutil, "copyfileobj", full)
    with pytest.raises(gmmlate.GmmlateError, match=r"cannot be unpacked .*No space left.*TMPDIR"):
        gmmlate.read(BY_R / "frame.sas7bdat.xz")
