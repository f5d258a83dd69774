import decimal
import math
import re

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sketchtt._kernels.text import FieldError, Parser


def assert_same_bits_as_float(words):
    parsed = Parser(b" ", 1).numbers("\n".join(words).encode() + b"\n")
    np.testing.assert_array_equal(
        parsed.view(np.uint64), np.array([float(word) for word in words]).view(np.uint64)
    )


def doubles_of_every_magnitude(count):
    return np.random.default_rng(0).integers(0, 0x7FE0 << 48, count).view(np.float64).tolist()


@pytest.mark.parametrize("spelling", ["{!r}", "-{:.5e}", "{:.15E}", "{:.18e}", "{:.30e}", "+{:.20f}"])
def test_values_are_rounded_as_python_rounds_them(spelling):
    assert_same_bits_as_float([spelling.format(value) for value in doubles_of_every_magnitude(10_000)])


@pytest.mark.parametrize("digits", [17, 19, 20, 25, 800])
@pytest.mark.parametrize("rounding", [decimal.ROUND_DOWN, decimal.ROUND_UP])
def test_values_beside_the_midpoint_of_two_doubles(digits, rounding):
    exact, cut = decimal.Context(prec=1200), decimal.Context(prec=digits, rounding=rounding)
    pairs = [map(decimal.Decimal, (x, math.nextafter(x, math.inf))) for x in doubles_of_every_magnitude(2000)]
    assert_same_bits_as_float([str(cut.divide(exact.add(*pair), 2)) for pair in pairs])


def test_values_at_the_edges():
    edges = (
        "-0 0e999999999999999999999 .5 5. 1e22 1e23 9007199254740993 9007199254740995 4.9e-324 2e-324 1e-999"
    )
    more = "2.2250738585072011e-308 1.7976931348623157e308 0.99999999999999999999 18446744073709551616"
    assert_same_bits_as_float([*edges.split(), *more.split(), "0." + "0" * 500 + "1e501", "1" * 300])


def test_rows_skip_comments_and_keep_line_numbers():
    parser = Parser(b";", 7)
    indices, values, lines = parser.rows(b'1; 2;3,5;\n\n% a\n;;\n"2147483647";1,0e1;-1D2 # b\n', 2, 1)
    assert indices.tolist() == [[1, 2**31 - 1], [2, 10]]
    assert (values.tolist(), lines.tolist(), parser.line) == ([[3.5], [-100.0]], [7, 11], 12)


def test_a_block_must_end_with_a_line_feed():
    with pytest.raises(ValueError, match="line feed"):
        Parser(b" ", 1).rows(b"1 2", 1, 1)


def plain_rows(text):
    """Read lines of an index and a value, or return None."""
    rows = [line.split() for line in text.split("\n") if line.strip()]
    try:
        rows = [(float(index), float(value)) for index, value in rows]
    except ValueError:
        return None
    return rows if all(0 <= i < 2**31 and i == int(i) and math.isfinite(v) for i, v in rows) else None


@settings(max_examples=300)
@given(
    st.lists(st.lists(st.text("0123456789" * 3 + ".e-+x", max_size=4), min_size=1, max_size=3), max_size=3)
)
def test_rows_accept_exactly_what_python_does(lines):
    text = "".join(" ".join(words) + "\n" for words in lines) + "\n"
    try:
        indices, values, _ = Parser(b" ", 1).rows(text.encode(), 1, 1)
        rows = list(zip(indices[0].tolist(), values[:, 0].tolist(), strict=True))
    except FieldError:
        rows = None
    assert rows == plain_rows(text)


@pytest.mark.parametrize("delimiter", [b" ", b",", b";", b"\t"])
def test_any_bytes_give_numbers_or_an_error_within_the_block(delimiter):
    rng = np.random.default_rng(0)
    alphabet = np.frombuffer(b'1119 \t,;.e-"#%\n\n\x00\xff', np.uint8)
    for length in rng.integers(0, 12, 3000):
        block = rng.choice(alphabet, length).tobytes() + b"\n"
        try:
            assert len(Parser(delimiter, 1).numbers(block)) <= len(re.findall(rb"\d+", block))
            assert len(Parser(delimiter, 1).rows(block, 1, 0)[2]) <= block.count(b"\n")
        except FieldError as error:
            assert 0 <= error.args[3] < len(block)
