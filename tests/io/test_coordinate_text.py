import bz2
import gzip
import lzma

import numpy as np
import pytest

from sketchtt.io import read
from sketchtt.io.text import lines

pytestmark = pytest.mark.filterwarnings("error")

CLEAN = "2 1 3 -1.5\n1 2 1 20\n1 1 1 0.25\n"
CSV = CLEAN.replace(" ", ",")
AS_PEOPLE_SAVE_IT = {
    "clean": CLEAN,
    "no last line feed": CLEAN.strip(),
    "CRLF": CLEAN.replace("\n", "\r\n"),
    "CR": CLEAN.replace("\n", "\r"),
    "Ctrl-Z": CLEAN + "\x1a",
    "tabs": CLEAN.replace(" ", "\t"),
    "aligned": " " + CLEAN.replace(" ", " \t  "),
    "commas": CSV,
    "commas and spaces": CLEAN.replace(" ", ", "),
    "bars": CLEAN.replace(" ", "|"),
    "semicolons": CLEAN.replace(" ", ";"),
    "semicolons, decimal commas": CLEAN.replace(" ", ";").replace(".", ","),
    "tabs, decimal commas": CLEAN.replace(" ", "\t").replace(".", ","),
    "quoted": '"2","1","3","-1,5"\n1,2,1,20\n1,1,1,"0,25"\n',
    "header": "i,j,k,value\n" + CSV,
    "titles and padding": "Survey 2024,,,,\n,,,,\ni,j,k,value,\n" + CSV.replace("\n", ",\n") + ",,,,\n",
    "Excel's delimiter line": "sep=,\n" + CSV,
    "comments": "# a\n\n% b\n" + CLEAN.replace("\n", " # c, d; e\n\n  # f\n"),
    "floating indices": "2.0 1e0 3.000000000000000000e+00 -1.5\n1 2 1 2D1\n1 1 1 .25\n",
    "typographic": CLEAN.replace("-", "\N{MINUS SIGN}").replace(" ", "\N{NO-BREAK SPACE}"),
    "duplicates": CLEAN.replace("20", "15\n1 2 1 5"),
    "code page": "Größe\n".encode("cp1252") + CLEAN.encode(),
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32")},
    **{module.__name__: module.compress(CLEAN.encode("utf-16")) for module in (gzip, bz2, lzma)},
}


@pytest.fixture
def load(tmp_path):
    def write_and_read(content, **options):
        path = tmp_path / "entries.dat"
        path.write_bytes(content.encode() if isinstance(content, str) else content)
        return read(path, **options)

    return write_and_read


@pytest.mark.parametrize("block_bytes", [5, 1 << 20])
@pytest.mark.parametrize("form", AS_PEOPLE_SAVE_IT)
def test_every_form_reads_like_the_clean_file(load, monkeypatch, form, block_bytes):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", block_bytes)
    tensor = load(AS_PEOPLE_SAVE_IT[form])
    assert tensor.shape == (2, 2, 3)
    assert tensor.coords.T.tolist() == [[0, 0, 0], [0, 1, 0], [1, 0, 2]]
    assert tensor.values.tolist() == [0.25, 20, -1.5]


@pytest.mark.parametrize("block_bytes", [5, 1 << 20])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("1 1 2\r\n\r\n1 2\r\n", "line 3: expected 3 fields, found 2"),
        ("1 1 2\n1 2 3 4\n", "line 2: expected 3 fields, found 4"),
        ("1,1,2\n1,,3\n", "line 2, column 2: the field is empty"),
        ("1 1 2\n1 x 3\n", "line 2, column 2: 'x' is not a number"),
        ("1 1 2\n1 2 5%\n", "line 2, column 3: '5%' is not a number"),
        ("1 1 2\n#N/A 2 5\n", "line 2, column 1: '#N/A' is not a number"),
        ("1 1 nan\n", "line 1, column 3: 'nan' is not finite"),
        ("1 1 1e999\n", "too large for float64"),
        ("1.5 1 2\n", "line 1, column 1: the index '1.5' is not an integer"),
        ("1 -1 2\n", "line 1, column 2: the index '-1' is not between"),
        ("1 99999999999999999999999 2\n", "is not between 0 and 2147483647"),
        ("1;1;2,5\n1;2;1.234\n", "line 2, column 3: '1.234' does not use this file's decimal mark"),
        ("1;1;1.234,5\n", "line 1, column 3: '1.234,5' is not a number"),
        ("1\t1\t1 234,5\n", "'1 234,5' is not a number"),
        ("1\t1\t7\n1\t2\t1,234\n", "line 2: ',' is always followed by three digits"),
        ("1;1;1.234\n", "may separate thousands"),
        ("1,NA,NA\n1,1,2\n", "line 1: 'NA' is not a number"),
        ("ann,bob,3\n1,1,2\n", "line 1: 'ann' is not a number"),
        ("ann,bob,3\n" * 50, "line 1: expected integer indices"),
        ("i,j,value\n1,1,2,5\n", "line 1 names 3 columns, but line 2 fills 4"),
        (",i,j,value\n0,1,1,2\n", "line 1: the first column has no name"),
        ('"i" "j" "x"\n"1" 1 2 3.5\n', "line 1: the first column has no name"),
        ("user,item,rating,time\n1,1,5,99\n", "line 1: the values must be the last column"),
        ("value,i,j\n5,1,2\n", "line 1: the values must be the last column, but that is 'j'; keep only"),
        ("sales,row,col\n5,1,2\n", "the values must be the last column, but that is 'col'"),
        ("heat,x,y,z\n5,1,2,3\n", "the values must be the last column, but that is 'z'"),
        ("i,j,k\n5,1,2\n", "the values must be the last column, but that is 'k'"),
        ("2.5,1,2\n", "line 1, column 1: .* if this column holds the values, move it to the end"),
        ("i,j,value,note\n1,1,2,\n1,2,3,odd\n", "but that is 'note'; keep only the index columns"),
        ("i,j,sales,note\n1,1,2,\n1,2,3,odd\n", "remove any column of remarks"),
        ("1,1,2.5,fine\n", "line 1, column 4: 'fine' is not a number; if this column holds remarks"),
        ("1,1,2,\n1,2,3,odd\n", "line 2, column 4: 'odd' .* remarks"),
        ("1,1,2,looks odd\n1,2,3,\n", "line 1, column 4: 'looks odd' .* remarks"),
        ("1 1 2 this one looks very odd\n1 2 3\n", "line 1: 'this' follows an entry; remove the remark"),
        ("Title\n%%MatrixMarket matrix coordinate real general\n2 2 1\n1 1 5\n", "line 2: a MatrixMarket"),
        ("\x1b[1m%%MatrixMarket matrix coordinate real general\x1b[0m\n2 2 1\n1 1 5\n", "line 1: .* banner"),
        ("5\n6\n", "line 1: expected 1 to 1024 indices"),
        ("1 " * 1026, "line 1: expected 1 to 1024 indices"),
        ("# nothing\n", "no entries"),
        (b"\x01\x00\x02\x03" * 9, "binary data"),
        (gzip.compress(CLEAN.encode(), mtime=0)[:-9], "ended before"),
    ],
)
def test_bad_text_is_refused_with_its_line_and_cause(load, monkeypatch, content, message, block_bytes):
    monkeypatch.setattr(lines, "_BLOCK_BYTES", block_bytes)
    with pytest.raises(ValueError, match=message):
        load(content)


def test_an_endless_line_is_refused(load):
    with pytest.raises(ValueError, match=r"line 2 is longer than 16\.0 MiB"):
        load(b"1 1 1\n" + b"1" * (lines.MAX_LINE_BYTES + 1))


def test_decimal_settles_an_ambiguous_mark(load):
    assert load("1\t1,234\n", decimal=",").values.tolist() == [1.234]
    with pytest.raises(ValueError, match="decimal mark"):
        load("1\t1,234\n", decimal=".")


def test_a_zero_index_makes_the_file_zero_based_with_a_warning(load):
    with pytest.warns(UserWarning, match=r"line 3 has the index 0.* 0-based.*\(1, 0\)") as caught:
        assert load("2 1 5\n\n1 0 6\n").shape == (3, 2)
    assert caught[0].filename == __file__


def test_index_base_and_shape_decide(load):
    text = "2 1 5\n1 0 6\n"
    assert load(text, index_base=0).shape == (3, 2)
    assert load(text, index_base=(1, 0)).to_array().tolist() == [[6, 0], [0, 5]]
    assert load(CLEAN, index_base=0).shape == (3, 3, 4)
    assert load(CLEAN, shape=(9, 9, 9)).shape == (9, 9, 9)
    assert load("# nothing\n", shape=(2, 2)).nnz == 0
    with pytest.warns(UserWarning, match=r"counting from \(1, 0\)"):
        assert load(text, shape=(2, 2)).to_array().tolist() == [[6, 0], [0, 5]]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"index_base": 1}, "line 3, column 2: the index 0 is outside 1 to"),
        ({"index_base": 0, "shape": (2, 2, 2)}, "line 1, column 1: the index 2 is outside 0 to 1"),
        ({"shape": (2, 2, 2)}, "set index_base for each column"),
        ({"shape": (3, 3)}, "line 1 has 3 indices"),
        ({"index_base": 2}, "index_base must be"),
        ({"index_base": (0, 1)}, "index_base must be"),
        ({"decimal": ";"}, "decimal must be"),
        ({"key": "x"}, "key does not apply to text"),
    ],
)
def test_options_that_do_not_fit_are_refused(load, options, message):
    with pytest.raises(ValueError, match=message):
        load("2 1 1 5\n#\n1 0 1 6\n", **options)


def test_a_first_row_that_may_number_the_columns_gives_a_warning(load):
    with pytest.warns(UserWarning, match="numbers the columns"):
        assert load("0,1,2\n1,1,5\n", index_base=0).nnz == 2


@pytest.mark.parametrize("delimiter", ",\t")
def test_an_empty_last_column_that_may_have_held_the_values_gives_a_warning(load, delimiter):
    with pytest.warns(UserWarning, match="column 3 is read as the values"):
        assert load("1 2 3 \n2 1 4 \n".replace(" ", delimiter)).shape == (2, 2)


@pytest.mark.parametrize("header", ["x,y,z", "i,j,x", "x,y,k", "user_id,item_id,y", "# sales,row,col"])
def test_names_that_may_end_with_the_values_pass(load, header):
    assert load(f"{header}\n1,2,5\n").values.tolist() == [5]


@pytest.mark.parametrize(
    "content",
    [
        "year,north,south\n2021,12,7\n2022,14,9\n",
        "Sales\nYear;North;South\nAD;EUR;EUR\n2021;12;7,5\n2021;14;9\n",
        "year north south\n2021 12 7\n2022 14 9\n",
        'year "north east" south\n2021 12 7\n2022 14 9\n',
        "Year\tNorth east\tSouth west\n2021\t12\t7\n2022\t14\t9\n",
        "month,north,south\n1,1,7\n2,3,9\n3,2,9\n",
        "shop,month,north,south\n1,1,1,7\n1,2,3,9\n2,1,2,9\n2,2,2,5\n",
        "site,cats,dogs\n1,1,7\n1,2,9\n1,2,3\n",
        "id,height,weight\n1,180,75\n2,165,60\n",
        "id,x,y\n1,4,7\n2,3,9\n",
        "id,source,target\n1,4,7\n2,3,9\n",
        "year,sales\n2021,7\n2022,9\n",
    ],
)
def test_a_wide_table_is_not_taken_for_coordinates(load, content):
    with pytest.raises(ValueError, match=r"set index_base to 1, or set shape.*set columns and value"):
        load(content)
    assert load(content, index_base=1).nnz > 1


@pytest.mark.parametrize("north", ["12.5", "-12", ""])
def test_a_wide_table_that_cannot_be_coordinates_is_told_the_options_too(load, north):
    with pytest.raises(ValueError, match="columns and value"):
        load(f"year,north,south\n2021,{north},7\n2022,14,9\n")


def test_the_options_that_the_refusal_names_settle_it(load):
    content = "day,hour,trips\n2,0,7\n3,4,9\n"
    with pytest.raises(ValueError, match=r"line 1: .* before 'trips' .* set index_base to 0"):
        load(content)
    assert load(content, index_base=0).shape == (4, 5)
    assert load(content.replace("0", "1"), shape=(3, 4)).to_array()[2, 3] == 9
    assert load(content, columns=["day"], value="trips").to_array().tolist() == [7, 9]


@pytest.mark.parametrize(
    "header",
    [
        "shop,week,value",
        "row,col,data",
        "i,j,sales",
        "user,item,rating",
        "userId,movieId,rating",
        "src,dst,weight",
        "u,v,w",
        "Source,Target,Weight",
        "doc,word,count",
        "mode_1,mode_2,flux",
        "lat,lon,rain",
    ],
)
def test_names_that_show_coordinates(load, header):
    assert load(f"{header}\n196,242,3\n186,302,4\n").shape == (196, 302)


def test_numbers_that_show_coordinates(load):
    assert load("shop,week,sales\n1,1,5\n2,3,6\n1,2,7\n").to_array().tolist() == [[5, 7, 0], [0, 0, 6]]


def test_a_first_column_that_looks_like_the_values_gives_a_warning(load):
    with pytest.warns(UserWarning, match="only the first column has a decimal point"):
        assert load("5.0,1,2\n3.0,2,1\n").shape == (5, 2)


def test_more_cells_than_an_integer_holds(load):
    tensor = load("2147483647 " * 5 + "1\n" + "1 " * 5 + "2\n")
    assert tensor.shape == (2**31 - 1,) * 5
    np.testing.assert_array_equal(tensor.values, [2, 1])
