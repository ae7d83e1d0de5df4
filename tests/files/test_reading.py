"""What ``read`` does for every format: check the path, read only the chosen columns, and report too little memory."""

import errno

import pyarrow as pa
import pyreadstat
import pytest
from file_samples import SMALL_TABLE, WRITERS, assert_holds_small_table

import gmmlate
from gmmlate.files import formats, stata_spss_sas


@pytest.mark.filterwarnings("error")
def test_refused_paths(tmp_path):
    (tmp_path / "wages.csv").write_text("y,d\n1,0\n")

    with pytest.raises(gmmlate.GmmlateError, match="directory"):
        gmmlate.read(tmp_path)
    with pytest.raises(gmmlate.GmmlateError, match=r"Did you mean 'wages\.csv'"):
        gmmlate.read(tmp_path / "wage.csv")
    with pytest.raises(gmmlate.GmmlateError, match="path"):
        gmmlate.read(3)


@pytest.mark.parametrize("extension", WRITERS)
def test_only_the_chosen_columns_are_read(tmp_path, extension):
    path = tmp_path / f"data.{extension}"
    written = SMALL_TABLE.assign(private=7.0)[["y", "private", "d"]]
    WRITERS[extension](written, path)

    frame = gmmlate.read(path, columns=["d", "y"])

    assert_holds_small_table(frame)
    assert list(frame) == ["y", "d"]
    with pytest.raises(gmmlate.GmmlateError, match=r"no column 'privat'\. Did you mean 'private'"):
        gmmlate.read(path, columns=["privat"])


@pytest.mark.parametrize(
    ("pick", "message"),
    [
        (lambda _: [], r"returned \[\]. Return some of y, wage"),
        (lambda names: names[9], "raised IndexError"),
        (lambda _: ["wag"], "Did you mean 'wage'"),
    ],
)
def test_a_faulty_function_for_the_columns_is_named(tmp_path, pick, message):
    path = tmp_path / "data.csv"
    path.write_text("y,wage\n1,2\n")

    with pytest.raises(gmmlate.GmmlateError, match=message):
        gmmlate.read(path, columns=pick)


def test_the_command_reads_only_what_it_uses(fit_json, pupils, monkeypatch):
    pupils.to_stata("data.dta", write_index=False, version=118)
    columns_by_call = []

    def recording_reader(path, **options):
        default_columns = [] if options.get("metadataonly") else "all"
        columns_by_call.append(options.get("usecols", default_columns))
        return pyreadstat.read_dta(path, **options)

    monkeypatch.setitem(stata_spss_sas._READERS, formats.STATA, recording_reader)
    options = ["--cluster", "room^coin", "--traits", "I(year > 9)", "--plot", "compliers", "who.png"]

    record = fit_json("data.dta", "y ~ [d ~ z1]", *options)

    cluster_count = pupils.groupby(["room", "coin"]).ngroups
    assert record["clusters"] == {"room^coin": cluster_count}
    assert columns_by_call == [[], ["y", "d", "z1", "coin", "room", "year"]]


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
    def failing_load(_request):
        raise error

    monkeypatch.setattr("gmmlate.files.delimited.load", failing_load)

    with pytest.raises(MemoryError, match="Memory ran out") as caught:
        gmmlate.read("data.csv")
    assert isinstance(caught.value, gmmlate.GmmlateError)

    result = command("fit", "data.csv", "y ~ [d ~ z1]")
    assert result.code == 1
    assert result.err.count("\n") == 1
    assert "Memory ran out" in result.err
