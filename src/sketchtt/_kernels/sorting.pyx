"""Lexicographic order of sparse coordinates.

Each entry becomes one record of 64-bit words: the bits of its indices side by side, in as many words as they
need, then its value. A stable radix sort moves whole records, most significant digit first, so buckets soon
fit in cache and nothing is gathered at random. Work is O(nnz * index bits); memory is two sets of records.
"""

from functools import partial

import numpy as np

from libc.stdint cimport int32_t, int64_t, uint8_t, uint64_t
from libc.string cimport memcpy, memset

ctypedef fused index_t:
    int32_t
    int64_t

cdef enum:
    DIGIT_BITS = 11
    BUCKETS = 2048
    INSERTION_LIMIT = 24


def is_sorted(const index_t[:, :] coords):
    """Tell whether the columns of `coords` never decrease in lexicographic order."""
    cdef Py_ssize_t entry, mode
    for entry in range(1, coords.shape[1]):
        for mode in range(coords.shape[0]):
            if coords[mode, entry] > coords[mode, entry - 1]:
                break
            if coords[mode, entry] < coords[mode, entry - 1]:
                return False
    return True


def sort_entries(const index_t[:, :] coords, values, shape, Py_ssize_t threads=1, run=None):
    """Return new arrays ``(coords, values)`` in lexicographic order; equal coordinates keep their order.

    The indices must lie within `shape`. The new coordinates are C-contiguous int64. The work is cut into
    `threads` parts, for ``run(function, parts)`` to do at once; by default they run in turn.
    """
    # In older versions of Cython, a fused function crashes on a default value that is not a literal.
    run = run or map
    cdef Py_ssize_t order = coords.shape[0], count = coords.shape[1], entry, mode
    if order == 0 or len(shape) != order or values.shape != (count,):
        raise ValueError("coords, values and shape do not agree")
    cdef const int64_t[:, ::1] fields = _key_fields(shape)
    cdef Py_ssize_t key_words = fields[order - 1, 0] + 1
    table = np.zeros((count, key_words + (values.itemsize + 7) // 8), np.uint64)
    payload = table[:, key_words:].view(values.dtype)[:, 0]
    payload[:] = values
    cdef uint64_t[:, ::1] records = table
    with nogil:
        for entry in range(count):
            for mode in range(order):
                records[entry, fields[mode, 0]] |= <uint64_t>coords[mode, entry] << fields[mode, 1]

    # The spare records are needed only until the result is written, so the two share their pages.
    storage = np.empty(max(table.size + table.shape[1], order * count), np.int64)
    cdef int64_t[::1] spare = storage
    ends = np.zeros(BUCKETS, np.intp)
    cdef Py_ssize_t[::1] bucket_ends = ends
    cdef Py_ssize_t buckets = 0
    if count:
        with nogil:
            buckets = _distribute(
                &records[0, 0], <uint64_t*>&spare[0], count, records.shape[1], key_words, &bucket_ends[0]
            )
    edges = np.linspace(0, count, threads + 1).astype(np.intp)
    if buckets:
        # No bucket is cut, so each thread sorts a range of its own.
        cuts = np.concatenate([[0], ends[:buckets]])
        firsts = np.searchsorted(cuts, edges)
        shares = [cuts[first : last + 1] for first, last in zip(firsts, firsts[1:])]
        list(run(partial(_sort_buckets, table, spare, key_words), shares))
    list(run(partial(_unpack_range, table, fields, spare), list(zip(edges, edges[1:]))))
    spare = None
    storage.resize((order, count), refcheck=False)
    return storage, payload.copy()


def _sort_buckets(uint64_t[:, ::1] records, int64_t[::1] spare, Py_ssize_t key_words, Py_ssize_t[::1] cuts):
    """Move the buckets between `cuts` back from `spare`, and sort each."""
    cdef Py_ssize_t bucket, start, count, width = records.shape[1], last = cuts.shape[0] - 1
    cdef Py_ssize_t[:, ::1] pending = np.empty(((cuts[last] - cuts[0]) // INSERTION_LIMIT + 1, 2), np.intp)
    with nogil:
        for bucket in range(last):
            start, count = cuts[bucket], cuts[bucket + 1] - cuts[bucket]
            if count:
                memcpy(&records[start, 0], &spare[start * width], 8 * count * width)
                _sort(&records[start, 0], <uint64_t*>&spare[start * width], count, width, key_words, pending)


def _unpack_range(const uint64_t[:, ::1] records, const int64_t[:, ::1] fields, int64_t[::1] coords, bounds):
    cdef Py_ssize_t start = bounds[0], stop = bounds[1], entry, mode
    with nogil:
        for entry in range(start, stop):
            for mode in range(fields.shape[0]):
                coords[mode * records.shape[0] + entry] = (
                    records[entry, fields[mode, 0]] >> fields[mode, 1] & <uint64_t>fields[mode, 2]
                )


def first_of_each_cell(const int64_t[:, ::1] coords):
    """Mark the columns of sorted `coords` that differ from the column before."""
    marks = np.zeros(coords.shape[1], np.bool_)
    marks[:1] = True
    cdef uint8_t[::1] first = marks.view(np.uint8)
    cdef Py_ssize_t entry, mode
    with nogil:
        for mode in range(coords.shape[0]):
            for entry in range(1, coords.shape[1]):
                first[entry] |= coords[mode, entry] != coords[mode, entry - 1]
    return marks


cdef _key_fields(shape):
    """Return the word, shift and mask of each mode in a key."""
    fields = []
    word, free = 0, 64
    for size in shape:
        bits = max(1, int(size - 1).bit_length())
        if bits > free:
            word, free = word + 1, 64
        free -= bits
        fields.append((word, free, (1 << bits) - 1))
    return np.array(fields, np.int64)


cdef void _sort(
    uint64_t* records,
    uint64_t* spare,
    Py_ssize_t count,
    Py_ssize_t width,
    Py_ssize_t key_words,
    Py_ssize_t[:, ::1] pending,
) noexcept nogil:
    """Sort `records`. Pending ranges are disjoint and too long for insertion, which bounds their number."""
    cdef Py_ssize_t ends[BUCKETS]
    cdef Py_ssize_t waiting = 1, start, length, bucket, buckets, begin, size
    pending[0, 0], pending[0, 1] = 0, count
    while waiting:
        waiting -= 1
        start, length = pending[waiting, 0], pending[waiting, 1]
        buckets = _distribute(records + start * width, spare, length, width, key_words, ends)
        begin = 0
        for bucket in range(buckets):
            size = ends[bucket] - begin
            if size > INSERTION_LIMIT:
                memcpy(records + (start + begin) * width, spare + begin * width, 8 * size * width)
                pending[waiting, 0], pending[waiting, 1] = start + begin, size
                waiting += 1
            else:
                _insert_all(spare + begin * width, records + (start + begin) * width, size, width, key_words)
            begin = ends[bucket]


cdef Py_ssize_t _distribute(
    const uint64_t* source,
    uint64_t* target,
    Py_ssize_t count,
    Py_ssize_t width,
    Py_ssize_t key_words,
    Py_ssize_t* ends,
) noexcept nogil:
    """Bucket records by the first digit in which they differ. Return the number of buckets, 0 if none do."""
    cdef uint64_t differing = 0
    cdef Py_ssize_t word = -1, entry, bucket, total = 0, size
    while not differing:
        word += 1
        if word == key_words:
            return 0
        for entry in range(count):
            differing |= source[entry * width + word] ^ source[word]

    cdef int bits = min(_bit_length(count), <int>DIGIT_BITS)
    cdef int shift = max(0, _bit_length(differing) - bits)
    cdef Py_ssize_t buckets = 1 << bits
    memset(ends, 0, buckets * sizeof(Py_ssize_t))
    for entry in range(count):
        ends[source[entry * width + word] >> shift & (buckets - 1)] += 1
    for bucket in range(buckets):
        size = ends[bucket]
        ends[bucket] = total
        total += size
    for entry in range(count):
        bucket = source[entry * width + word] >> shift & (buckets - 1)
        _copy(source + entry * width, target + ends[bucket] * width, width)
        ends[bucket] += 1
    return buckets


cdef inline void _insert_all(
    const uint64_t* source, uint64_t* target, Py_ssize_t count, Py_ssize_t width, Py_ssize_t key_words
) noexcept nogil:
    cdef Py_ssize_t entry, place
    for entry in range(count):
        place = entry
        while place and _precedes(source + entry * width, target + (place - 1) * width, key_words):
            _copy(target + (place - 1) * width, target + place * width, width)
            place -= 1
        _copy(source + entry * width, target + place * width, width)


cdef inline bint _precedes(const uint64_t* left, const uint64_t* right, Py_ssize_t key_words) noexcept nogil:
    cdef Py_ssize_t word = 0
    while word < key_words - 1 and left[word] == right[word]:
        word += 1
    return left[word] < right[word]


cdef inline void _copy(const uint64_t* source, uint64_t* target, Py_ssize_t width) noexcept nogil:
    cdef Py_ssize_t word
    # Every record has two words, and most have no more.
    memcpy(target, source, 16)
    for word in range(2, width):
        target[word] = source[word]


cdef inline int _bit_length(uint64_t number) noexcept nogil:
    cdef int length = 0
    while number >> 8:
        number >>= 8
        length += 8
    while number:
        number >>= 1
        length += 1
    return length
