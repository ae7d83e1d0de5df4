"""Neither the size of the blocks nor the choice of columns changes what is read."""

import gzip
import random
import tracemalloc
import warnings

import pandas as pd
import pytest

import gmmlate
from gmmlate.files import splitting, text

KINDS = [
    ["1", "-2", "30", "", "NA"],
    ["0.5", "1.25", "-3e2", " 7.5 "],
    ["1.234", "5.678", "9"],
    ['"1,234"', '"5,678"', "9"],
    ['"0,5"', '"1,25"', ""],
    ["$5", "$7.5", ""],
    ["007", "7", "12"],
    ["US", "FR", "NA"],
    ["Zürich", "São Paulo", "x"],
    ["Москва", "Новосибирск", "Нижний Новгород"],
    ['"a\nb"', '"c, ""d"""', '"e \n\n f"', '"g;h"', "i", '""'],
    [""],
]
ODD_CELLS = ['5" pipe', ' "padded"', '"', '"a"b', '"\n"', "Total", "5%", "Nan", "\u00a0", '\ufeff"a"', '"1,2,3\n4,5,6"']
ENCODINGS = ["utf-8"] * 6 + ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252", "cp1251"]


def messy_file(rng):
    """Its bytes, and the options to read it with."""
    kinds, separator = rng.choices(KINDS, k=rng.randint(1, 5)), rng.choice(",,,;;\t| ")
    rows = [[rng.choice(["", f"c{place}", *[f"v{place}"] * 6]) for place in range(len(kinds))]]
    for _ in range(rng.randint(0, 25)):
        rows.append([rng.choice(ODD_CELLS if rng.random() < 0.02 else kind) for kind in kinds])
        if rng.random() < 0.1:
            rows.append(rng.choice([[], [""] * len(kinds), ['" "'] * len(kinds), ["  "]]))
    if rng.random() < 0.1:
        rng.choice(rows).append("1")
    if rng.random() < 0.15:
        rows.append(["Total", *["9"] * (len(kinds) - 1)])
    above = rng.choice(["", "", "", "Results\n\n", f"sep={separator}\n"])
    written = above + "\n".join(map(separator.join, rows)) + rng.choice(["", "\n", "\n\n\n", "\n\x1a"])
    encoding = rng.choice(ENCODINGS)
    content = written.replace("\n", rng.choice(["\n", "\n", "\r\n", "\r"])).encode(encoding, "replace")
    if rng.random() < 0.1:
        at = rng.randint(0, len(content))
        content = content[:at] + rng.choice([b"", b"\xe9" + content[at:]])
    if rng.random() < 0.15:
        content = gzip.compress(content, mtime=0)[: rng.choice([None, None, -9])]
    return content, rng.choice([{}] * 6 + [{"encoding": encoding}, {"decimal": ","}, {"decimal": "."}])


def outcome(path, **options):
    """The frame or the error's text, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            result = gmmlate.read(path, **options)
        except gmmlate.GmmlateError as error:
            result = str(error)
    return result, [str(warning.message) for warning in caught]


def assert_same(found, expected):
    if isinstance(expected[0], str):
        assert found == expected
    else:
        pd.testing.assert_frame_equal(found[0], expected[0], check_exact=True)
        assert found[1] == expected[1]


@pytest.mark.parametrize("seed", range(8))
def test_tiny_blocks_and_chosen_columns_give_what_the_whole_file_gives(tmp_path, monkeypatch, seed):
    rng, path = random.Random(seed), tmp_path / "data.csv"
    for _ in range(25):
        content, options = messy_file(rng)
        path.write_bytes(content)
        frame, said = whole = outcome(path, **options)
        names = ["v0"] if isinstance(frame, str) else rng.sample(list(frame), min(2, frame.shape[1] // 2 + 1))
        chosen = outcome(path, **options, columns=names)
        if isinstance(frame, str):
            assert chosen[0] == frame or "no rows" in frame
        else:
            pd.testing.assert_frame_equal(chosen[0], frame[[name for name in frame if name in names]], check_exact=True)
            of_the_file = [one for one in said if "Column '" not in one or "taken to end" in one]
            assert [one for one in chosen[1] if one in of_the_file] == of_the_file
        with monkeypatch.context() as patch:
            patch.setattr(text, "BLOCK_BYTES", rng.choice([1, 7, 50]))
            assert_same(outcome(path, **options), whole)
            assert_same(outcome(path, **options, columns=names), chosen)
        with monkeypatch.context() as patch:
            patch.setattr(splitting.Splitter, "_quickly", lambda *_: None)
            assert_same(outcome(path, **options), whole)


@pytest.fixture
def path(tmp_path):
    return tmp_path / "data.csv"


@pytest.mark.filterwarnings("error")
def test_the_unread_columns_still_count(path):
    path.write_text("g;y;\n1.234;0,5;\n;1,5;\n;;\n5;2,5;\n")
    with pytest.warns(gmmlate.GmmlateWarning, match="read as a thousands separator"):
        assert gmmlate.read(path, columns=["g"])["g"].fillna(0).tolist() == [1234, 0, 5]
    assert list(gmmlate.read(path, columns=lambda names: names[-1:])) == ["y"]
    path.write_text("g,y\na,1\nTotal,1\n")
    with pytest.warns(gmmlate.GmmlateWarning, match="'Total' on line 3"):
        assert list(gmmlate.read(path, columns=["y"])) == ["y"]


@pytest.mark.parametrize(
    ("pick", "message"),
    [
        (lambda _: [], r"returned \[\]. Return some of y, wage"),
        (lambda names: names[9], "raised IndexError"),
        (lambda _: ["wag"], "Did you mean 'wage'"),
    ],
)
def test_a_faulty_function_for_the_columns_is_named(path, pick, message):
    path.write_text("y,wage\n1,2\n")
    with pytest.raises(gmmlate.GmmlateError, match=message):
        gmmlate.read(path, columns=pick)


def test_quoted_newlines_stay_on_the_quick_path(path, monkeypatch):
    monkeypatch.setattr(text, "BLOCK_BYTES", 100)
    monkeypatch.delattr(splitting.Splitter, "_carefully")
    path.write_text("y,size,note\n" + '1,5" pipe,"she said, ""no""\nand left"\n' * 99 + "NA,NA,last\n")
    frame, (warning,) = outcome(path)
    assert set(frame["note"]) == {'she said, "no"\nand left', "last"}
    assert "'NA' on line 200" in warning


def test_two_stray_quotes_far_apart_are_refused(path):
    path.write_text("y,g\n" + "1,a\n" * 300 + '2,"b\n' + "1,a\n" * 50_000 + '2,b"\n')
    assert "quote on line 302 is never closed" in outcome(path)[0]


@pytest.mark.parametrize("pack", [bytes, lambda content: gzip.compress(content, 1)], ids=["plain", "gzip"])
def test_the_file_is_never_held_whole(path, monkeypatch, pack):
    monkeypatch.setattr(text, "BLOCK_BYTES", 1 << 16)
    content = ("y,note\n" + f"1,{'café ' * 100}\n" * 40_000).encode()
    path.write_bytes(pack(content))
    tracemalloc.start()
    try:
        assert len(gmmlate.read(path, columns=["y"])) == 40_000
        assert tracemalloc.get_traced_memory()[1] < len(content) / 4
    finally:
        tracemalloc.stop()
