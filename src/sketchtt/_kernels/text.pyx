"""Numbers from lines of text.

Every block of text ends with a line feed. No scan passes one, so none needs to know where the block ends.
"""

import re

import numpy as np

cimport cython
from libc.math cimport floor, isfinite
from libc.stdint cimport int32_t, int64_t, uint64_t
from libc.string cimport memcpy

cdef enum:
    LOWEST_POWER = -340
    POWERS = 650
    MOST_DIGITS = 19
    LARGEST_INDEX = 2147483647

cdef double EXACT_POWERS[23]
# 10**(LOWEST_POWER + i) is POWER_BITS[i] * 2**POWER_SHIFTS[i], rounded down to 64 bits.
cdef uint64_t POWER_BITS[POWERS]
cdef int POWER_SHIFTS[POWERS]

PYTHON_SPELLING = bytes.maketrans(b",dD", b".ee")
# These begin like comments, but stand where a number was lost.
SPREADSHEET_ERROR = re.compile(rb"#(N/A|NAME\?|(REF|VALUE|NUM|NULL|DIV/0)!)")


cdef _tabulate_powers():
    cdef object ten = 10, one = 1, scaled
    cdef int power
    for power in range(23):
        EXACT_POWERS[power] = float(ten**power)
    for power in range(POWERS):
        scaled = (ten**power << 1280) // ten ** (-LOWEST_POWER)
        POWER_BITS[power] = scaled // (one << scaled.bit_length() - 64)
        POWER_SHIFTS[power] = scaled.bit_length() - 64 - 1280


_tabulate_powers()


class FieldError(ValueError):
    """A field could not be read. The arguments are the cause, line number, column and offset in the block."""


@cython.final
cdef class Parser:
    """Reads successive blocks of one file, and remembers how their decimal marks were written.

    `delimiter` is one byte; a space stands for any run of blanks. `line` is the number of the first line.
    `decimal` is the decimal mark, or empty to let the first one decide.
    """

    cdef readonly int64_t line
    cdef readonly char mark
    cdef readonly int64_t first_mark_line
    # Whether some number, unlike 1,234, showed that its mark does not separate thousands.
    cdef readonly bint mark_is_proven
    cdef char delimiter
    cdef const char* start
    cdef const char* at

    def __init__(self, bytes delimiter, int64_t line, bytes decimal=b""):
        self.delimiter = ord(delimiter)
        self.line = line
        self.mark = ord(decimal) if decimal else 0
        self.mark_is_proven = bool(decimal)

    def rows(self, bytes block, Py_ssize_t index_columns, Py_ssize_t value_columns):
        """Return the indices (column, row), the values (row, column) and the line number of each row."""
        cdef const char* end = self._begin(block)
        cdef Py_ssize_t columns = index_columns + value_columns, row = 0, column
        if index_columns < 1 or value_columns < 0:
            raise ValueError("a row needs at least one index")
        # A field takes at least two bytes; the last row may be begun and then refused.
        cdef Py_ssize_t capacity = min(_count_lines(self.at, end), len(block) // (2 * columns) + 1)
        index_array = np.empty((index_columns, capacity), np.int32)
        value_array = np.empty((capacity, value_columns), np.float64)
        line_array = np.empty(capacity, np.int64)
        cdef int32_t[:, ::1] indices = index_array
        cdef double[:, ::1] values = value_array
        cdef int64_t[::1] lines = line_array
        while self.at < end:
            if self._line_has_fields():
                for column in range(index_columns):
                    indices[column, row] = self._index(column)
                for column in range(value_columns):
                    values[row, column] = self._value(index_columns + column)
                if not self._only_padding_is_left():
                    self._fail("extra", columns)
                lines[row] = self.line
                row += 1
            self._next_line()
        return index_array[:, :row], value_array[:row], line_array[:row]

    def numbers(self, bytes block):
        """Return all the numbers of `block`, however many stand on each line."""
        cdef const char* end = self._begin(block)
        cdef Py_ssize_t count = 0, column
        array = np.empty(len(block) // 2 + 1, np.float64)
        cdef double[::1] values = array
        while self.at < end:
            if self._line_has_fields():
                column = 0
                while not self._only_padding_is_left():
                    values[count] = self._value(column)
                    count += 1
                    column += 1
            self._next_line()
        return array[:count].copy()

    cdef const char* _begin(self, bytes block) except NULL:
        if not block.endswith(b"\n"):
            raise ValueError("a block of text must end with a line feed")
        # In one chained assignment, older versions of Cython point at the object and not at its bytes.
        self.start = block
        self.at = self.start
        return self.start + len(block)

    cdef int _fail(self, str cause, Py_ssize_t column) except -1:
        raise FieldError(cause, self.line, column, self.at - self.start)

    cdef inline const char* _past_blanks(self, const char* at) noexcept:
        while at[0] == c" " or (at[0] == c"\t" and self.delimiter != c"\t"):
            at += 1
        return at

    cdef inline int _line_has_fields(self) except -1:
        cdef const char* at = self._past_blanks(self.at)
        self.at = at
        if _is_digit(at[0]):
            return True
        if at[0] == c'"' and (at[1] == c"#" or at[1] == c"%"):
            at += 1
        if at[0] == c"#" or at[0] == c"%":
            return SPREADSHEET_ERROR.match(at[:_line_end(at) - at]) is not None
        return not self._only_padding_is_left()

    cdef inline bint _only_padding_is_left(self) noexcept:
        cdef const char* at = self.at
        while at[0] == c" " or at[0] == c"\t" or at[0] == c'"' or at[0] == self.delimiter:
            at += 1
        return at[0] == c"\n" or at[0] == c"#"

    cdef inline void _next_line(self) noexcept:
        self.at = _line_end(self.at) + 1
        self.line += 1

    cdef inline bint _close_field(self, const char* at) noexcept:
        """Move to the next field, if this one can end at `at`."""
        cdef const char* after = self._past_blanks(at)
        if after[0] == self.delimiter:
            after = self._past_blanks(after + 1)
        elif after[0] != c"\n" and not (after > at and (self.delimiter == c" " or after[0] == c"#")):
            return False
        self.at = after
        return True

    cdef inline int32_t _index(self, Py_ssize_t column) except? -1:
        cdef const char* field = self.at
        cdef const char* at = field
        cdef int32_t whole = 0
        while _is_digit(at[0]) and at - field < 9:
            whole = 10 * whole + (at[0] - c"0")
            at += 1
        if at > field and self._close_field(at):
            return whole
        cdef double number = self._value(column)
        if number != floor(number) or number < 0 or number > LARGEST_INDEX:
            self.at = field
            self._fail("fraction" if number != floor(number) else "range", column)
        return <int32_t>number

    cdef double _value(self, Py_ssize_t column) except? -1:
        cdef bint quoted = self.at[0] == c'"'
        cdef const char* at = self._past_blanks(self.at + 1) if quoted else self.at
        cdef bint negative = at[0] == c"-"
        at += negative or at[0] == c"+"

        cdef const char* first = at
        cdef Decimal number = Decimal(0, 0, 0, False)
        at = _read_digits(at, &number, False)
        cdef const char* mark = at
        cdef bint marked = at[0] == c"." or (at[0] == c"," and (quoted or self.delimiter != c","))
        if marked:
            at = _read_digits(at + 1, &number, True)
        if at - first == marked:
            self._fail("missing" if self._only_padding_is_left() else "number", column)
        cdef bint could_be_thousands = at - mark == 4 and 1 <= mark - first <= 3 and first[0] != c"0"
        at = _read_exponent(at, &number)

        cdef double value = _nearest_double(&number)
        if value < 0:
            value = float(first[:at - first].translate(PYTHON_SPELLING))
        if marked:
            if not self.first_mark_line:
                self.first_mark_line = self.line
                self.mark = self.mark or mark[0]
            if mark[0] != self.mark:
                self._fail("mark", column)
            self.mark_is_proven |= not could_be_thousands
        if not isfinite(value):
            self._fail("overflow", column)
        if quoted:
            at = self._past_blanks(at)
            if at[0] != c'"':
                self._fail("number", column)
        if not self._close_field(at + quoted):
            self._fail("number", column)
        return -value if negative else value


cdef struct Decimal:
    # The number is digits * 10**power, or a little more if digits were dropped.
    uint64_t digits
    int64_t power
    int length
    bint dropped


cdef inline bint _is_digit(char byte) noexcept:
    return c"0" <= byte <= c"9"


cdef inline const char* _line_end(const char* at) noexcept:
    while at[0] != c"\n":
        at += 1
    return at


cdef Py_ssize_t _count_lines(const char* at, const char* end) noexcept:
    cdef Py_ssize_t count = 0, offset
    for offset in range(end - at):
        count += at[offset] == c"\n"
    return count


cdef inline const char* _read_digits(const char* at, Decimal* number, bint fractional) noexcept:
    cdef Decimal read = number[0]
    while _is_digit(at[0]):
        if read.length < MOST_DIGITS:
            read.digits = 10 * read.digits + <uint64_t>(at[0] - c"0")
            read.length += read.digits != 0
            read.power -= fractional
        else:
            read.dropped = True
            read.power += not fractional
        at += 1
    number[0] = read
    return at


cdef inline const char* _read_exponent(const char* letter, Decimal* number) noexcept:
    # Fortran writes D for E.
    if letter[0] not in b"eEdD":
        return letter
    cdef const char* at = letter + 1 + (letter[1] == c"-" or letter[1] == c"+")
    cdef int64_t exponent = 0
    if not _is_digit(at[0]):
        return letter
    while _is_digit(at[0]):
        exponent = min(10 * exponent + (at[0] - c"0"), 1000000000000000)
        at += 1
    number.power += -exponent if letter[1] == c"-" else exponent
    return at


cdef inline double _nearest_double(const Decimal* number) noexcept:
    """Round correctly, or return -1 where 64-bit arithmetic cannot tell how."""
    cdef uint64_t digits = number.digits
    cdef int64_t power = number.power
    if digits == 0:
        return 0
    if digits >> 53 == 0 and -22 <= power <= 22:
        # Both operands are exact, so the one rounding is the right one.
        return <double>digits * EXACT_POWERS[power] if power >= 0 else <double>digits / EXACT_POWERS[-power]
    if not 0 <= power - LOWEST_POWER < POWERS:
        return -1

    cdef int shift = POWER_SHIFTS[power - LOWEST_POWER] + 64
    while digits >> 63 == 0:
        digits <<= 1
        shift -= 1
    cdef uint64_t product = _high_product(digits, POWER_BITS[power - LOWEST_POWER])
    # The product falls short by under 2 units, and by under 2**64 / 10**18 more for dropped digits.
    cdef uint64_t shortfall = 21 if number.dropped else 2
    cdef int spare_bits = 10 + (product >> 63)
    cdef uint64_t half = <uint64_t>1 << (spare_bits - 1)
    cdef uint64_t remainder = product & (2 * half - 1)
    cdef int64_t biased_exponent = shift + spare_bits + 52 + 1023
    if half - shortfall <= remainder <= half or not 1 <= biased_exponent <= 2045:
        return -1
    # The significand's leading bit, and any carry from rounding, add to the exponent field.
    cdef uint64_t significand = (product >> spare_bits) + (remainder > half)
    cdef uint64_t bits = (<uint64_t>(biased_exponent - 1) << 52) + significand
    cdef double value
    memcpy(&value, &bits, 8)
    return value


cdef inline uint64_t _high_product(uint64_t left, uint64_t right) noexcept:
    """Return the upper 64 bits of a 128-bit product."""
    cdef uint64_t mask = 0xFFFFFFFFU
    cdef uint64_t middle = (left >> 32) * (right & mask) + ((left & mask) * (right & mask) >> 32)
    cdef uint64_t carry = (left & mask) * (right >> 32) + (middle & mask)
    return (left >> 32) * (right >> 32) + (middle >> 32) + (carry >> 32)
