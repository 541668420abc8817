"""Text and CSV as people save them: the same samples, or a message that names the cause."""

import gzip
import zipfile

import numpy as np
import pytest

from ingest.errors import InputError
from ingest.files import ReadOptions, open_recording, packed

VALUES = np.round(np.random.default_rng(3).normal(size=(30, 2)) * 900, 4)
IQ = VALUES.view(complex)
POWER = np.round(np.random.default_rng(4).exponential(size=(30, 4)), 5)


def table(values=VALUES, delimiter=",", form="{:.4f}", decimal="."):
    swap = str.maketrans(".,", ",.") if decimal == "," else {}
    rows = (delimiter.join(form.format(value).translate(swap) for value in row) for row in values)
    return "\n".join(rows) + "\n"


@pytest.fixture
def read(tmp_path):
    def read(text, saved_as="utf-8", **options):
        (tmp_path / "a.csv").write_bytes(text.encode(saved_as))
        with open_recording(tmp_path / "a.csv", ReadOptions(**options)) as recording:
            read.warnings = recording.warnings
            return recording.read()

    return read


@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-16-le", "utf-32", "cp1252"]
)
@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(read, encoding, line_end):
    text = ("Mesure à 5°\n\nI (µV),Q (µV)\n" + table()).replace("\n", line_end)
    np.testing.assert_array_equal(read(text, encoding).linear(), IQ)


@pytest.mark.parametrize(
    "text",
    [
        table(delimiter=";", decimal=","),
        table(delimiter="\t", decimal=","),
        table(delimiter="  ", decimal=","),
        table(delimiter=" | "),
        table(delimiter=", ", form="{:.9e}"),
        table(form='"{:.4f}"', decimal=","),
        table(form='"{:,.4f}"'),
        table(delimiter=";", form="{:,.4f}", decimal=","),
        table().replace("-", "\N{MINUS SIGN}"),
        table().replace("\n", ",\n") + ",,\n\n\x1a",
        table().rstrip(),
        "sep=;\nRun 7 of 2024;\n;\nI;Q\n" + table(delimiter=";"),
        "PRF,1000\nI,Q\nV,V\n# a remark\n" + table(),
        "Sea clutter 17 at 9.39 GHz\n" + table(delimiter=" "),
        "# Q I\n" + table(VALUES[:, ::-1], " "),
        "n,when,Re,Im\n" + "".join(f"{n},12:00:{n},{i},{q}\n" for n, (i, q) in enumerate(VALUES)),
        "".join(f"{n / 100} {i} {q}\n" for n, (i, q) in enumerate(VALUES)),
        table(IQ, form="{}"),
        table(IQ, form="{:.4f}").replace("j", "i"),
    ],
    ids=lambda text: repr(text[:24]),
)
def test_dialects(read, text):
    np.testing.assert_array_equal(read(text).linear(), IQ)


def test_a_matrix_with_the_index_and_header_of_pandas(read):
    rows = "".join(f"{n},{row}\n" for n, row in enumerate(table(POWER, form="{}").split()))
    np.testing.assert_array_equal(read(",0,1,2,3\n" + rows).linear(), POWER)
    np.testing.assert_array_equal(read(table(POWER.T, form="{}"), range_axis=0).linear(), POWER)
    np.testing.assert_array_equal(read("0,15,30,45,60\n" + rows).linear(), POWER)
    np.testing.assert_array_equal(read(rows, columns="3-4,2").linear(), POWER[:, [1, 2, 0]])


def test_time_and_azimuth_columns_are_metadata(read):
    labels = np.column_stack([np.arange(30) / 50, np.arange(30) * 2.0])
    block = read("Time (s),Azimuth,a,b,c,d\n" + table(np.hstack([labels, POWER]), form="{}"))
    np.testing.assert_array_equal(block.samples, POWER)
    assert (block.prf_hz, block.azimuth_deg[3]) == (pytest.approx(50), 6)


@pytest.mark.parametrize(
    ("text", "message", "options", "first"),
    [
        ("136,137\n135,139\n", "--delimiter , or --decimal ,", {"iq": True}, [136 + 137j]),
        ("136,137\n135,139\n", "--delimiter , or --decimal ,", {"decimal": ","}, [136.137]),
        ("136 137\n135 139\n", "give --iq, or --scale", {"scale": "power"}, [136, 137]),
        ("1,234;5;6\n2,345;7;8\n", "'1,234' may be a decimal", {"decimal": "."}, [1234, 5, 6]),
        ("1.234;5;6\n2.345;7;8\n", "'1.234' may be a decimal", {"decimal": ","}, [1234, 5, 6]),
    ],
)
def test_what_is_ambiguous_is_asked(read, text, message, options, first):
    with pytest.raises(InputError, match=message):
        read(text)
    assert read(text, **options).linear()[0].tolist() == first


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (table() + "12.5\n", "line 31 has 1 columns.*truncated"),
        (table() + "1.5,2.5,3.5\n", "line 31 has 3 columns"),
        (table() + "n/a,2.5\n" + table(), "line 31, column 1: 'n/a' is not a number"),
        (table() + "2.5,\n" + table(), "line 31, column 2: '' is not a number"),
        (table(form="{:.6e}")[:-4], "truncated: the last number"),
        (table(10 * np.log10(POWER)), "--scale db"),
        ("I,Q\nn/a,2.5\n" + table(), "line 2, column 1: 'n/a'"),
        (table() + "#DIV/0!,2.5\n" + table(), "line 31, column 1: '#DIV/0!'"),
        ("I,Q\n" + table(VALUES[:, :1]).replace("\n", ",\n"), "column I has no partner"),
        ("I,Q\n", "no rows of numbers"),
        ("", "empty"),
    ],
    ids=lambda text: repr(text[-24:]),
)
def test_damage_is_named(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


def test_a_skipped_line_with_numbers_is_reported(read):
    assert read("2024\n" + table()).n_pulses == 30
    assert "line 1 is taken for a title" in read.warnings[0]
    assert "read as I and Q" in read.warnings[1]


def test_a_column_of_numbers_with_units_is_not_left_out_in_silence(read):
    text = "".join(f"{line} mW,ok\n" for line in table(POWER).splitlines())
    assert read(text).n_cells == 3
    [warning] = read.warnings
    assert warning.startswith("column 4 is not read")


def rows(*columns):
    return "".join(",".join(map(str, row)) + "\n" for row in zip(*columns, strict=True))


@pytest.mark.parametrize("nothing", ["", " ", "n/a", "-"])
@pytest.mark.parametrize(
    ("header", "dead"), [("c0,c1,c2,c3\n", 0), ("c0,c1,c2,c3\n", 3), ("a,b,c,d\n", 1), ("", 2)]
)
def test_an_empty_column_keeps_its_place(read, nothing, header, dead):
    columns, expected = list(POWER.T), POWER.copy()
    columns[dead], expected[:, dead] = [nothing] * 30, np.nan
    np.testing.assert_array_equal(read(header + rows(*columns)).samples, expected)
    assert f"since empty: column {dead + 1}" in read.warnings[0]
    np.testing.assert_array_equal(read(header + rows(*columns), columns="1-4").samples, expected)


@pytest.mark.parametrize(
    ("header", "column", "message"),
    [
        ("Angle,c0,c1,c2,c3\n", np.arange(30) * 25.5 % 360, "Angle is taken for the antenna's"),
        ("Gain,c0,c1,c2,c3\n", POWER[::-1, 0], "not named like the cells: Gain"),
        ("", np.arange(30) * 25.5 % 360, "column 1 keeps rising"),
    ],
)
def test_a_column_of_something_else_is_no_cell(read, header, column, message):
    np.testing.assert_array_equal(read(header + rows(column, *POWER.T)).samples, POWER)
    assert message in read.warnings[0]


def test_numbered_cells_go_by_their_numbers(read):
    text = "c10,c11,c8,c9\n" + rows(*POWER.T[[2, 3, 0, 1]])
    np.testing.assert_array_equal(read(text).samples, POWER)
    assert "order of their numbers" in read.warnings[0]
    read("c0,c1,c3,c4\n" + rows(*POWER.T))
    assert "numbers skip" in read.warnings[0]


def test_a_spacer_or_an_empty_remark_is_no_cell(read):
    columns = [*POWER.T[:2], [""] * 30, [""] * 30, *POWER.T[2:]]
    np.testing.assert_array_equal(read("c0,c1,,note,c2,c3\n" + rows(*columns)).samples, POWER)
    np.testing.assert_array_equal(read(table(POWER, "\t\t", "{}")).samples, POWER)


@pytest.mark.parametrize(
    "header",
    [
        "time_ms,1000,1015,1030,1045",
        "Time (ms),1000 m,1015 m,1030 m,1045 m",
        "time_ms,1.0E+03,1015,1030,1045",
        "t [ms],1.000km,1.015km,1.030km,1.045km",
    ],
)
def test_a_header_of_ranges(read, header):
    block = read(header + "\n" + rows(2 * np.arange(30), *POWER.T))
    np.testing.assert_array_equal(block.samples, POWER)
    assert (block.range0_m, block.range_step_m, block.prf_hz) == pytest.approx((1000, 15, 500))
    assert not read.warnings
    assert read("time_s,0,1,2,3\n" + rows(np.arange(30), *POWER.T)).range_step_m is None


def test_a_flag_for_another_format_is_reported(read):
    read(table(POWER), polarisation="VV")
    assert read.warnings == [
        "--polarisation has no effect: it is for netcdf files, and this is text"
    ]


def test_size_limits(read, tmp_path, monkeypatch):
    with pytest.raises(InputError, match="limit of 10,000,000 lines"):
        read("1\n" * 10_000_001)
    with open(tmp_path / "sparse.txt", "wb") as file:
        file.truncate(600 << 20)
    with pytest.raises(InputError, match="over the limit"):
        open_recording(tmp_path / "sparse.txt", ReadOptions(file_format="text"))
    monkeypatch.setattr(packed, "MAX_LOADED_BYTES", 1000)
    (tmp_path / "a.gz").write_bytes(gzip.compress(b"1\n" * 1000))
    with pytest.raises(InputError, match="unpacks to over the limit"):
        open_recording(tmp_path / "a.gz")


def test_packed_text(tmp_path):
    (tmp_path / "a.csv.gz").write_bytes(gzip.compress(table().encode()))
    with zipfile.ZipFile(tmp_path / "a.zip", "w") as archive:
        archive.writestr("../hi.dat", table())
        archive.writestr("lo.dat", "1")
    with pytest.raises(InputError, match=r"from: \.\./hi\.dat, lo\.dat"):
        open_recording(tmp_path / "a.zip")
    for name, variable in [("a.csv.gz", None), ("a.zip", "../hi.dat")]:
        with open_recording(tmp_path / name, ReadOptions(variable=variable)) as recording:
            np.testing.assert_array_equal(recording.read().linear(), IQ)


def test_ipix_text_as_distributed(recording):
    with open_recording(recording("ipix269_text.zip")) as opened:
        expected = np.load(recording("sea_ipix269_high_vv.npy"))
        np.testing.assert_array_equal(opened.read().linear().astype(np.complex64), expected)
