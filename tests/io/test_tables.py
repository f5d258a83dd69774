"""Long tables, as programs and spreadsheets write them."""

import gzip
import pickle
import sys
from datetime import UTC, date, datetime
from decimal import Decimal
from unicodedata import normalize

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as draw
from numpy.testing import assert_array_equal

import sketchtt as st

pd = pytest.importorskip("pandas")

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

NAMES = {"columns": ["shop", "day"], "value": "amount"}
SHOPS, DAYS = ["Köln", "NA"], np.array(["2024-01-02", "2024-01-13", "2024-02-01"], "datetime64[D]")
SALES = np.array([[1234.5, 0, -7], [np.nan, 1e6, 0]])
PLAIN = "shop,day,amount\nNA,2024-01-13,1e6\nKöln,2024-02-01,-7\nKöln,2024-01-02,1234.5\nNA,2024-01-02,\n"
GERMAN = (
    "Umsatz 2024;;;\r\n;;;\r\namount;note;day;shop\r\n1.000.000,00;;13.01.2024;NA\r\n"
    '-7,00;"a;\r\nb";01.02.2024;Köln\r\n1.234,50;€;02.01.2024;Köln\r\n;;02.01.2024;NA\r\n;;;\r\n'
)
AMERICAN = (
    '"Sales, by shop"\nshop, day, amount,\nNA,1/13/2024,"1,000,000"\nKöln,2/1/2024,-7,\n'
    'Köln,1/2/2024,"1,234.50"\nNA,1/2/2024,#N/A\n'
)
FRENCH = (
    "sep=;\nshop;day;amount\nNA;13/01/2024;1\u202f000\u202f000\nKöln;01/02/2024;\u22127\n"
    "Köln;02/01/2024 00:00;1\xa0234,5\nNA;02/01/2024;NaN"
)


@pytest.fixture
def read(tmp_path):
    def written(content, **options):
        (tmp_path / "t.csv").write_bytes(content.encode() if isinstance(content, str) else content)
        return st.read(tmp_path / "t.csv", **options)

    return written


def assert_is_sales(tensor):
    assert_array_equal(tensor.to_array(), SALES)
    assert (tensor.labels.dims, tensor.labels.name) == (("shop", "day"), "amount")
    assert tensor.labels.coords["shop"].tolist() == SHOPS
    assert_array_equal(tensor.labels.coords["day"], DAYS)


@pytest.mark.parametrize(
    "content",
    [
        PLAIN,
        PLAIN.encode("utf-8-sig"),
        PLAIN.replace(",", "\t").encode("utf-16"),
        PLAIN.replace(",", "|").replace("\n", "\r"),
        gzip.compress(PLAIN.encode(), mtime=0),
        GERMAN.encode("cp1252"),
        AMERICAN,
        AMERICAN.replace("1/2/2024", '"Jan 2, 2024"')
        .replace("1/13/2024", '"Jan 13, 2024"')
        .replace("2/1/2024", '"Feb 1, 2024"'),
        FRENCH,
    ],
    ids=range(9),
)
def test_every_spelling_gives_the_same_tensor(read, content):
    assert_is_sales(read(content, **NAMES))


def test_one_of_columns_and_value_implies_the_other(read):
    assert_is_sales(read(PLAIN, value="Amount"))
    assert_is_sales(read(PLAIN, columns=["shop", "day"]))
    assert_array_equal(read(PLAIN, columns=["day", "shop"]).to_array(), SALES.T)


@pytest.mark.parametrize(
    ("texts", "labels"),
    [
        (["10", "9", "-1"], [-1, 9, 10]),
        (["10,5", "9"], [9.0, 10.5]),
        (["010", "9"], ["010", "9"]),
        (["b", "c", "10"], ["10", "b", "c"]),
        (["１０", "9"], [9, 10]),
        (["9007199254740993", "9007199254740992"], [2**53, 2**53 + 1]),
        (["1" * 30, "2"], ["1" * 30, "2"]),
        (["0.50", "1E3"], [0.5, 1000]),
        (["1.10", "1.1", "1.2"], ["1.1", "1.10", "1.2"]),
        (["1E3", "1000"], ["1000", "1E3"]),
        (["7", "007"], ["007", "7"]),
        (["-07", "1"], ["-07", "1"]),
        (["+1", "1"], ["+1", "1"]),
        (["0", "-0.0"], ["-0.0", "0"]),
        (["1 000", "1000"], ["1 000", "1000"]),
        (["9007199254740993", "0.5"], ["0.5", "9007199254740993"]),
        (["0.1", "0.10000000000000000001"], ["0.1", "0.10000000000000000001"]),
    ],
)
def test_labels_sort_as_what_they_are(read, texts, labels):
    tensor = read("k;v\n" + "".join(f"{text};1\n" for text in texts), value="v")
    assert tensor.labels.coords["k"].tolist() == labels


def test_times_that_differ_in_their_nanoseconds(read):
    times = ["2024-01-02T03:04:05", "2024-01-02T03:04:05.000000001", "2024-01-02T03:04:05.0000001"]
    tensor = read("t,v\n" + "".join(f"{time}Z,1\n" for time in times), value="v")
    assert_array_equal(tensor.labels.coords["t"], np.array(times, "M8[ns]"))


@pytest.mark.parametrize(
    "texts",
    [
        ["2024-01-02 03:00", "2024-01-02 03:00Z"],
        ["2024-01-02", "2024-01-02_00"],
        ["2024-01-01", "2024-02"],
        ["13.01.2024", "today"],
        ["13.01.2024 23:59:60", "14.01.2024"],
        ["2024-01-02 03:04:05.0000000001", "2024-01-02 03:04:05.0000000002"],
        ["1500-01-02 03:04:05.000000001", "1500-01-02 03:04:05.000000002"],
    ],
)
def test_labels_that_would_merge_as_dates_stay_text(read, texts):
    with pytest.warns(UserWarning, match="kept as text"):
        tensor = read("t,v\n" + "".join(f"{text},1\n" for text in texts), value="v")
    assert tensor.labels.coords["t"].tolist() == texts


def test_a_comma_before_the_fraction_of_a_second(read):
    tensor = read("t;v\n2024-01-02 03:04:05,25;1\n", value="v")
    assert_array_equal(tensor.labels.coords["t"], np.array(["2024-01-02T03:04:05.25"], "M8[ms]"))


def test_only_a_table_needs_pandas(read, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    assert read("1,2,5\n").values.tolist() == [5]
    with pytest.raises(ImportError, match="pip install pandas"):
        read(PLAIN, **NAMES)


def test_a_null_character_tells_labels_apart(read):
    rows = "".join(f"k{number},1\n" for number in range(60))
    assert read(f"k,v\n{rows}k1\0,1\n", value="v").shape == (61,)


def test_times_with_zones_become_utc(read):
    tensor = read("t,v\n2024-01-01T01:30+02:00,1\n2023-12-31 23:45:00Z,2\n", value="v")
    assert_array_equal(tensor.labels.coords["t"], np.array(["2023-12-31T23:30", "2023-12-31T23:45"], "M8[m]"))


@given(
    draw.lists(draw.integers(-(10**12), 10**12), min_size=1, max_size=6),
    draw.sampled_from([",.", ".,", " ,", "'."]),
)
def test_any_amount_survives_any_convention(tmp_path_factory, cents, marks):
    path = tmp_path_factory.mktemp("table") / "t.csv"
    texts = [f"{Decimal(cent) / 100:,.2f}".translate(str.maketrans(",.", marks)) for cent in cents]
    path.write_text("k;v\n" + "".join(f"{k};{text}\n" for k, text in enumerate(texts)))
    assert st.read(path, value="v").to_array().tolist() == [cent / 100 for cent in cents]


@pytest.mark.parametrize(
    ("content", "option", "choices"),
    [
        ("k;v\na;1.234\nb;987\n", "decimal", {".": [1.234, 987], ",": [1234, 987]}),
        ('k,v\na,"1,234"\nb,987\n', "decimal", {",": [1.234, 987], ".": [1234, 987]}),
        ("k,v\n1/2/2024,1\n2/1/2024,2\n", "date_format", {"%m/%d/%Y": [1, 2], "%d/%m/%Y": [2, 1]}),
    ],
)
def test_what_is_ambiguous_names_the_option_that_settles_it(read, content, option, choices):
    with pytest.raises(ValueError, match=f"ambiguous.*set {option} to"):
        read(content, value="v")
    for choice, values in choices.items():
        assert read(content, value="v", **{option: choice}).to_array().tolist() == values


def test_a_point_before_three_digits_outside_files_with_semicolons(read):
    assert read("k,v\na,1.234\n", value="v").values == [1.234]
    with pytest.warns(UserWarning, match="taken as the decimal mark"):
        assert read("k\tv\na\t1.234\n", value="v").values == [1.234]


@pytest.mark.parametrize(
    ("content", "options", "message"),
    [
        (
            PLAIN,
            {"columns": ["shop", "date"], "value": "amount"},
            "no column 'date'; the table has 'shop', 'day'",
        ),
        (PLAIN, {"columns": ["shop"]}, "set value"),
        (PLAIN, {"columns": ["shop", "shop"], "value": "amount"}, "named twice"),
        (PLAIN, {}, "columns and value"),
        (PLAIN, {**NAMES, "shape": (2, 3)}, "shape does not apply"),
        ("shop,day,amount\n", NAMES, "no rows"),
        ("shop,day,day,amount\n", NAMES, "2 columns named 'day'"),
        (PLAIN + "NA,2024-02-01,1,5\n", NAMES, "line 6 has 4 fields, but line 1 names 3"),
        (PLAIN + "NA,2024-02", NAMES, "line 6 has 2 fields"),
        (PLAIN + "Total,,5\n", NAMES, "line 6, column 'day': the label is empty"),
        (PLAIN + "NA,2024-02-01,$5\n", NAMES, r"line 6, column 'amount': '\$5' is not a finite number"),
        (PLAIN + "NA,2024-02-01,inf\n", NAMES, "line 6.*not a finite number"),
        (PLAIN + "NA,2024-02-01,1e999\n", NAMES, "line 6.*too large"),
        (PLAIN + 'NA,2024-02-01,"1,5"\n', NAMES, "mix decimal marks"),
        (PLAIN, {**NAMES, "decimal": ","}, "line 4.*does not suit"),
        (PLAIN + '"NA,2024-02-01,5\n', NAMES, "quotation marks"),
        (PLAIN + '"NA,2024-02-01,5\n"Köln",2024-01-13,6\n', NAMES, "line 7.*quotation marks"),
        (PLAIN.encode("utf-16")[:-1], NAMES, "not valid UTF-16"),
        (PLAIN.replace("Köln", "Москва").encode("cp1251"), NAMES, "encoding UTF-8"),
        (PLAIN.replace("Köln", "Łódź").encode("cp1250"), NAMES, "encoding UTF-8"),
    ],
)
def test_refusals(read, content, options, message):
    with pytest.raises(ValueError, match=message):
        read(content, **options)


def test_what_may_be_a_mistake_gives_a_warning(read):
    with pytest.warns(UserWarning, match="2 of 6 rows repeat the shop, day"):
        tensor = read(PLAIN + "Köln,2024-02-01,10\nKöln,2024-02-01,\n", **NAMES)
    assert tensor.to_array()[0, 2] == 3
    with pytest.warns(UserWarning, match="line 3, column 'k': 'n/a' is not a number"):
        assert read("k,v\n9,1\nn/a,2\n10,3\n", value="v").labels.coords["k"].tolist() == ["10", "9", "n/a"]
    with pytest.warns(UserWarning, match="kept as text"):
        assert read(PLAIN + "NA,2024-02-31,1\n", **NAMES).labels.coords["day"].dtype.kind == "U"


def frames():
    days = pd.to_datetime(DAYS[[1, 2, 0, 0]])
    frame = pd.DataFrame(
        {"amount": [1e6, -7, 1234.5, None], "day": days, "shop": np.array(SHOPS)[[1, 0, 0, 1]]}
    )
    yield frame.assign(note=None)
    yield frame.set_index(["day", "shop"])
    yield frame.astype({"amount": "Float64", "shop": pd.CategoricalDtype(["NA", "unused", "Köln"])})
    yield frame.assign(day=[date.fromisoformat(str(day.date())) for day in days])
    yield frame.assign(day=days.tz_localize("UTC").tz_convert("Asia/Tokyo"))
    yield frame.assign(amount=[Decimal(10**6), Decimal(-7), Decimal("1234.5"), None])
    yield frame.assign(amount=["1.000.000", "-7", "1.234,5", None])


def test_data_frames_and_parquet(tmp_path):
    pytest.importorskip("pyarrow")
    for frame in frames():
        before = frame.copy()
        assert_is_sales(st.read(frame, **NAMES))
        assert frame.equals(before)
        frame.to_parquet(tmp_path / "sales")
        assert_is_sales(st.read(tmp_path / "sales", **NAMES))
    with pytest.raises(ValueError, match=r"set columns.*the table has 'amount', 'day', 'shop'"):
        st.read(tmp_path / "sales")


@pytest.mark.parametrize("stored", ["NFC", "NFD"])
@pytest.mark.parametrize("asked", ["NFC", "NFD"])
def test_an_accented_name_is_one_however_it_is_spelled(read, tmp_path, stored, asked):
    pytest.importorskip("pyarrow")
    towns = ["Köln", normalize("NFD", "Köln"), "Kz", normalize("NFD", "Évry")]
    town, amount = (normalize(stored, name) for name in ("Städte", "Größe"))
    frame = pd.DataFrame({town: towns, "k": [1, 2, 1, 2], amount: [1, 2, 3, 4]})
    frame.to_parquet(tmp_path / "t.parquet")
    names = {"columns": [normalize(asked, "STÄDTE"), "k"], "value": normalize(asked, "Größe")}
    for tensor in (
        read("k,of,2024\n" + frame.to_csv(index=False), **names),
        st.read(frame, **names),
        st.read(frame.astype({town: "category"}).set_index(town), **names),
        st.read(tmp_path / "t.parquet", **names),
    ):
        assert (tensor.labels.dims, tensor.labels.name) == (("Städte", "k"), "Größe")
        assert tensor.labels.coords["Städte"].tolist() == ["Kz", "Köln", "Évry"]
        assert tensor.to_array().tolist() == [[3, 0], [1, 2], [0, 4]]
    frame[town] = pd.Categorical(towns, towns[::-1], ordered=True)
    tensor = st.read(frame, **names)
    assert tensor.labels.coords["Städte"].tolist() == ["Évry", "Kz", "Köln"]
    assert tensor.to_array().tolist() == [[0, 4], [3, 0], [1, 2]]


@pytest.mark.parametrize(
    "items",
    [
        ["1.1", "1.10"],
        [Decimal("1.1"), Decimal("1.10")],
        [-1, 2**63 + 1, 2**63 + 2],
        [0.5, 2**53, 2**53 + 1],
        [datetime(2024, 1, 2), datetime(2024, 1, 2, tzinfo=UTC)],
    ],
)
def test_objects_that_no_one_type_tells_apart_become_text(items):
    tensor = st.read(pd.DataFrame({"k": pd.Series(items, dtype=object), "v": 1}), value="v")
    assert tensor.labels.coords["k"].tolist() == list(map(str, items))


def test_an_ordered_category_keeps_its_order():
    size = pd.Categorical(["large", "small"], ["small", "large"], ordered=True)
    tensor = st.read(pd.DataFrame({"size": size, "n": [1, 2]}), value="n")
    assert (tensor.labels.coords["size"].tolist(), tensor.values.tolist()) == (["small", "large"], [2, 1])


@pytest.mark.parametrize(
    ("change", "message"),
    [({"shop": ["a", None, "b", "c"]}, "label is missing"), ({"amount": [0, np.inf, 0, 0]}, "infinite")],
)
def test_refusals_of_a_data_frame(change, message):
    with pytest.raises(ValueError, match=f"row 1 .*{message}"):
        st.read(next(frames()).assign(**change), **NAMES)


def test_empty_values_are_gaps_and_unlisted_cells_zeros_unless_told_otherwise(read):
    whole = np.outer(np.arange(1, 9), np.arange(1, 7.0))
    cells = [(i, j, "" if (i + j) % 5 == 0 else value) for (i, j), value in np.ndenumerate(whole)]
    tensor = read("i,j,v\n" + "".join(f"{i},{j},{value}\n" for i, j, value in cells[:-1]), value="v")
    copy = pickle.loads(pickle.dumps(tensor))
    assert copy.labels == tensor.labels and np.array_equal(copy.gaps, tensor.gaps)
    fit = st.decompose(tensor, 1, missing="unlisted", rng=0)
    np.testing.assert_allclose(fit.train.to_array(), whole, rtol=1e-6)
    assert fit.labels == tensor.labels
    assert st.relative_error(tensor, fit) == pytest.approx(48 / np.sqrt(np.nansum(tensor.to_array() ** 2)))
    with pytest.raises(ValueError, match=r"\(0, 0\) has no value"):
        st.sketch(tensor, rank=1)
