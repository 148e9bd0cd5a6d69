import zipfile

import numpy as np
import openpyxl
import pytest
from hypothesis import given
from hypothesis import strategies as st

import cvxdesign as cd
from cvxdesign.io.sheet import write_sheet
from cvxdesign.io.tables.reader import read_table
from cvxdesign.io.text import read_text

CLEAN = "heat,größe,oil\n-20,0.5,palm\n1500,1.25,olive\n80,2.125,palm\n"
HEADER = ["heat", "größe", "oil"]
ROWS = [[-20, 0.5, "palm"], [1500, 1.25, "olive"], [80, 2.125, "palm"]]
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def read(content, wanted=(), **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return contents(read_table(path, wanted, **options))

    return read


def contents(table):
    frame = table.frame(range(len(table.header))).astype(object)
    return table.header, frame.where(frame.notna(), None).to_numpy().tolist()


SAVED = {
    **{
        encoding: CLEAN.encode(encoding)
        for encoding in ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32"]
    },
    "crlf": CLEAN.replace("\n", "\r\n"),
    "cr": CLEAN.replace("\n", "\r"),
    "no last line end": CLEAN.rstrip(),
    "semicolons": GERMAN,
    "thousands": GERMAN.replace("1500", "1.500"),
    "thin spaces": GERMAN.replace("1500", "1\u202f500"),
    "declared separator": "sep=;\n" + GERMAN,
    "tabs": CLEAN.replace(",", "\t"),
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": "".join(
        '"' + line.replace(";", '","') + '"\n' for line in GERMAN.splitlines()
    ),
    "spaces": CLEAN.replace(",", " ,\u00a0"),
    "decomposed letters": CLEAN.replace("ö", "o\u0308"),
    "full-width digits": CLEAN.replace("0.5", "０．５"),
    "minus sign": CLEAN.replace("-", "\u2212"),
    "title": "SolverTrial 3, June\n\n" + CLEAN,
    "padded title": "SolverTrial 3;;\n;;\n" + GERMAN,
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "empty first column": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "header again": CLEAN.replace("80,", "heat,größe,oil\n80,"),
    "separated by spaces": CLEAN.replace(",", " "),
    "lined up": "".join("{:>8}{:>8} {:9}\n".format(*line.split(",")) for line in CLEAN.split()),
    "spaces and decimal commas": GERMAN.replace(";", " "),
    "markdown": "".join(f"| {line} |\n" for line in CLEAN.replace(",", " | ").splitlines()).replace(
        "|\n", "|\n|---|--:|:--|\n", 1
    ),
    "units": CLEAN.replace("oil\n", "oil\n[°C],(mm),\n"),
    "fenced": f"```csv\n{CLEAN}```\n",
    "fortran": CLEAN.replace("0.5", "5.0D-01").replace("1500", "1.5d3"),
    "minus last": CLEAN.replace("-20", "20.0-"),
    "comments": "# by hand\n" + CLEAN + "# the end\n",
}


@pytest.mark.parametrize("wanted", [(), {"heat", "größe"}])
@pytest.mark.parametrize("form", SAVED)
def test_every_way_to_save_a_table_reads_like_the_clean_file(read, form, wanted):
    assert read(SAVED[form], wanted) == (HEADER, ROWS)


@pytest.mark.parametrize(("name", "page"), [("größe", "cp1252"), ("доза", "cp1251")])
def test_the_formula_identifies_the_code_page(read, name, page):
    content = f"{name},b\n1,2\n".encode(page)
    with pytest.warns(cd.DesignWarning, match=f"line 1.*{page}"):
        assert read(content, {name})[0] == [name, "b"]
    assert read(content, encoding=page)[0] == [name, "b"]


def test_a_stray_byte_does_not_spoil_the_rest_of_a_utf8_file(read):
    with pytest.warns(cd.DesignWarning, match="line 3"):
        assert read("a\néöéö\n".encode() + b"\xe9\n")[1] == [["éöéö"], ["é"]]


def test_a_title_with_as_many_cells_as_the_header_is_passed_over(read):
    assert read("SolverTrial 3, June\na,b\n1,2\n", {"a", "b"}) == (["a", "b"], [[1, 2]])


def test_a_level_is_not_taken_for_the_header(read):
    assert read("group,oil\nA,palm\nB,palm\nA,olive\n", {"A"})[0] == ["group", "oil"]


@pytest.mark.parametrize("wanted", [(), {"x"}])
def test_one_column_of_decimal_commas_is_not_split(read, wanted):
    assert read("x\n0,5\n1,5\n2\n", wanted) == (["x"], [[0.5], [1.5], [2]])


@pytest.mark.parametrize(
    ("content", "mark", "value"),
    [
        ("a;b\n1.234;2\n", ",", 1234),
        ("a;b\n1.234;2\n", ".", 1.234),
        ("a\tb\n1,234\t2\n", ".", 1234),
    ],
)
def test_an_ambiguous_number_needs_the_decimal_mark(read, content, mark, value):
    with pytest.raises(cd.InvalidInput, match=r"column 'a', line 2.*ambiguous.*--decimal"):
        read(content)
    assert read(content, decimal=mark)[1] == [[value, 2]]


def test_missing_values_are_told_from_levels(read):
    rows = read("a,b\nNA,None\n,Na\n#N/A,-\n5%,$3\n")[1]
    assert rows == [[None, "None"], [None, "Na"], [None, "-"], [0.05, "$3"]]


def test_a_line_of_totals_is_no_candidate(read):
    with pytest.warns(cd.DesignWarning, match="line 4.*'Total'"):
        assert read("id,x\na,1\nb,2\nTotal,3\n")[1] == [["a", 1], ["b", 2]]


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "no rows"),
        ("a,b\n", "no rows"),
        ("1,2\n3,4\n", "must have a header"),
        ("-1,-1,0\n-1,1,0\n1,1,1\n", "must have a header"),
        ("-1 -1 NA\n-1 1 0\n1 1 1\n", "must have a header"),
        ("0,5;1\n1,5;2\n", "must have a header"),
        ("1,palm\n2,olive\n3,palm\n", "must have a header"),
        ("s1,0.5,7\ns2,1,7\ns3,2,9\n", "must have a header"),
        ("gas,palm\nwood,palm\ngas,olive\n", "must have a header"),
        ("F,0,10\nG,1,20\nH,2,40\n", "must have a header"),
        ("2024-01-31,1,2\n2024-02-01,2,1\n2024-02-02,3,5\n", "must have a header"),
        ("# by hand\n1.5,2\n3.5,4\n", "must have a header"),
        ("Plan\n-1,-1,0\n-1,1,0\n1,1,1\n", "must have a header"),
        ("a,b\n1,2\n3,\x004\n", "zero byte on line 3"),
        ("-1,-1,0\n" * 3, "must have a header"),
        ("a,b\n1,0,5\n2,1,5\n", "line 2.*decimal comma"),
        ("a,b\n1,2\n1,5,2\n3,4\n", "line 3.*decimal comma"),
        ('a,b\n1,2\n"3,4\n5,6\n', "line 3.*not"),
        (b"\x89PNG\r\n\x1a\n\x00\x00\x00\rIHDR" * 9, "binary"),
        (b"\xd0\xcf\x11\xe0 and so on", "old or encrypted"),
        (b"PK\x03\x04 cut short", "archive"),
    ],
)
def test_a_broken_file_is_refused_with_the_cause(read, content, message):
    with pytest.raises(cd.InvalidInput, match=message):
        read(content, {"a"})


def test_files_that_are_absent_or_too_large_are_refused(tmp_path, read):
    with pytest.raises(cd.InvalidInput, match="Cannot read"):
        read_text(tmp_path / "absent")
    with pytest.raises(cd.InvalidInput, match="encoding must name"):
        read(CLEAN, encoding="klingon")
    with zipfile.ZipFile(tmp_path / "a.xlsx", "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("sheet.xml", " " * 100_000)
    with cd.limits(file_bytes=1000):
        with pytest.raises(cd.TooLarge, match="unpacked"):
            read_table(tmp_path / "a.xlsx")
        with pytest.raises(cd.TooLarge):
            read(CLEAN * 100)


def test_the_sheet_with_the_names_is_read_from_a_workbook(tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Read me", "first"])
    page = book.create_sheet("settings")
    for row in [["SolverTrial 3"], [], HEADER, *ROWS, ["=1+1", 1.234, "palm"]]:
        page.append(row)
    book.save(tmp_path / "a.xlsx")
    expected = (HEADER, [*ROWS, ["=1+1", 1.234, "palm"]])
    assert contents(read_table(tmp_path / "a.xlsx", {"heat"})) == expected
    with pytest.warns(cd.DesignWarning, match="'settings' was read"):
        assert contents(read_table(tmp_path / "a.xlsx")) == expected
    with pytest.raises(cd.InvalidInput, match="'settings'"):
        read_table(tmp_path / "a.xlsx", sheet="other")


HOSTILE = ["=1+1", "+A1", "-2+3", "@SUM(A1)", "'=x", "a;=b", "+", "-", "é"]


@pytest.mark.parametrize("suffix", [".csv", ".tsv", ".xlsx"])
def test_text_and_numbers_survive_a_round_trip(tmp_path, suffix):
    rows = [[text, -1.125, -3] for text in HOSTILE]
    write_sheet(path := tmp_path / f"a{suffix}", ["=a", "b", "c"], rows)
    assert contents(read_table(path)) == (["=a", "b", "c"], rows)


def test_written_text_is_never_a_formula(tmp_path):
    write_sheet(tmp_path / "a.csv", ["=a"], [[text] for text in [*HOSTILE[:-1], -1.5]])
    expected = ["'=a", "'=1+1", "'+A1", "'-2+3", "'@SUM(A1)", "''=x", '"a;=b"', "+", "-", "-1.5"]
    assert (tmp_path / "a.csv").read_text().splitlines() == expected
    write_sheet(tmp_path / "a.xlsx", ["=a"], [[text] for text in HOSTILE])
    cells = openpyxl.load_workbook(tmp_path / "a.xlsx").active["A"]
    assert {cell.data_type for cell in cells} == {"s"}


@given(st.lists(st.floats(allow_nan=False, allow_infinity=False), min_size=1))
def test_every_float_is_read_back_exactly(tmp_path, values):
    write_sheet(tmp_path / "a.csv", ["x", "y"], [[value, 0] for value in values])
    assert [row[0] for row in contents(read_table(tmp_path / "a.csv"))[1]] == values


@pytest.mark.parametrize("wanted", [(), {"heat"}])
@pytest.mark.parametrize("separator", [" ", "\t", ",", ";"])
@pytest.mark.parametrize("corner", ["", '""|'])
def test_row_names_from_r_are_a_column_of_their_own(read, corner, separator, wanted):
    content = corner + '"heat"|"oil"\n"4"|-20|"palm, red"\n"2"|0.5|"olive oil"\n"7"|NA|"rape"\n'
    rows = [[4, -20, "palm, red"], [2, 0.5, "olive oil"], [7, None, "rape"]]
    assert read(content.replace("|", separator), wanted) == (["column 1", "heat", "oil"], rows)


@pytest.mark.parametrize("wanted", [(), {"x"}])
def test_one_column_from_r_is_read(read, wanted):
    expected = (["column 1", "x"], [[1, 0.5], [2, 3]])
    assert read('"x"\n"1" 0.5\n"2" 3\n', wanted) == expected
    with pytest.warns(cd.DesignWarning, match="row name"):
        assert read("x\n1\t0.5\n2\t3\n", wanted) == expected


def test_spaces_in_one_column_do_not_split_it(read):
    assert read("flour type\nwhole wheat\nwhite rye\n")[0] == ["flour type"]
    assert read("oven temp\n180\n200\n")[0] == ["oven temp"]


def test_names_may_be_numbers(read):
    assert read("id,1,2\na,1,0\nb,0,3\n")[0] == ["id", "1", "2"]
    assert read("Trial, June\nx,y,2020\n1,2,3\n4,5,6\n")[0] == ["x", "y", "2020"]
    assert read("sample,400,410\na,0.1,0.2\nb,0.3,0.1\n")[0] == ["sample", "400", "410"]


def test_a_long_column_is_read_exactly_around_odd_cells(read):
    values = np.random.default_rng(0).normal(size=3000).tolist()
    cells = [*map(repr, values), "1 500", "NA", "5%"]
    rows = read("x;y\n" + "".join(f"{cell.replace('.', ',')};0\n" for cell in cells))[1]
    assert [row[0] for row in rows] == [*values, 1500, None, 0.05]


def test_a_styled_cell_far_away_adds_no_cells(tmp_path):
    book = openpyxl.Workbook()
    for row in [HEADER, *ROWS * 20]:
        book.active.append(row)
    book.active["XFD2"].number_format = "0.00"
    book.save(tmp_path / "a.xlsx")
    with cd.limits(array_bytes=100_000):
        assert contents(read_table(tmp_path / "a.xlsx")) == (HEADER, ROWS * 20)


@pytest.mark.parametrize("separator", [" ", ",", "\t"])
def test_the_header_that_numpy_puts_in_a_comment_is_read(tmp_path, separator):
    rows, header = [[1, -2.5], [3, 4]], f"made on Monday\na{separator}b"
    np.savetxt(tmp_path / "a.txt", rows, delimiter=separator, header=header)
    assert contents(read_table(tmp_path / "a.txt", {"a", "b"})) == (["a", "b"], rows)


def test_a_name_may_start_like_a_comment(read):
    assert read("# of eggs,b\n1,2\n3,4\n", {"b"})[0] == ["# of eggs", "b"]


def test_a_dot_or_star_is_missing_only_among_numbers(read):
    assert read("a,b,c\n.,*,.\n1,x,*\n*,y,.\n")[1] == [
        [None, "*", "."],
        [1, "x", "*"],
        [None, "y", "."],
    ]


def test_notes_below_the_table_are_no_levels(read):
    with pytest.warns(cd.DesignWarning, match="line 5: 'Source: book 7'"):
        assert read("oil,x\npalm,1\nsoy,2\n\nSource: book 7\n")[1] == [["palm", 1], ["soy", 2]]
    assert len(read("oil,x\npalm,1\nsoy,2\n\npalm,\n")[1]) == 3
    assert len(read("oil,x\npalm,1\nsoy,2\nrape,\n")[1]) == 3


def test_levels_are_not_taken_for_units_or_a_rule(read):
    assert len(read("a,b\n---,---\n+--,---\n+++,+-+\n")[1]) == 3
    assert len(read("a,b\n(low),(wet)\n(high),(dry)\n")[1]) == 2


def test_a_line_of_units_is_no_candidate(read):
    with pytest.warns(cd.DesignWarning, match="line 2.*units"):
        assert read(CLEAN.replace("oil\n", "oil\n°C,mg/L,-\n")) == (HEADER, ROWS)
    assert len(read(CLEAN.replace("oil\n", "oil\nnone,none,soy\n"))[1]) == 4
