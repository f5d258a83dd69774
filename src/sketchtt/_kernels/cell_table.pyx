"""A hash table that numbers the distinct cells of a tensor in the order in which they first appear.

A cell's indices are packed into as few 64-bit words as the shape allows, so no two cells share a key. A
lookup costs d shifts and about one cache miss, and a cell takes its key and 8 to 16 bytes of slots.
"""

from libc.stdint cimport uint32_t, uint64_t
from libc.stdlib cimport calloc, free, realloc
from libc.string cimport memcmp

MOST_CELLS = (1 << 31) - 1


cdef class CellTable:
    cdef readonly Py_ssize_t count
    cdef Py_ssize_t order, words, room
    # The bit of the key at which each mode's index begins.
    cdef Py_ssize_t *places
    cdef uint64_t *keys
    # Twice `room` of them, each with a cell's number plus one, or zero if it is free.
    cdef uint32_t *slots

    def __cinit__(self, shape):
        cdef Py_ssize_t k, bits, place = 0
        self.order = len(shape)
        self.places = <Py_ssize_t *> calloc(self.order + 1, sizeof(Py_ssize_t))
        if self.places == NULL:
            raise MemoryError
        for k in range(self.order):
            bits = max(1, int(shape[k] - 1).bit_length())
            if place % 64 + bits > 64:
                place += 64 - place % 64
            self.places[k] = place
            place += bits
        self.words = max(1, (place + 63) // 64)
        self.make_room(4096)

    def __dealloc__(self):
        free(self.places)
        free(self.keys)
        free(self.slots)

    cdef uint32_t *slot_of(self, const uint64_t *key) noexcept nogil:
        """Return the slot that holds the key, or the free one where it belongs."""
        cdef uint64_t at = 0, mask = 2 * self.room - 1
        cdef Py_ssize_t w, size = self.words * sizeof(uint64_t)
        for w in range(self.words):
            at = (at ^ key[w]) * 0x9E3779B97F4A7C15ULL
            at ^= at >> 32
        at = (at * 0x9E3779B97F4A7C15ULL >> 32) & mask
        while self.slots[at] and memcmp(key, self.keys + (self.slots[at] - 1) * self.words, size):
            at = (at + 1) & mask
        return self.slots + at

    cdef int make_room(self, Py_ssize_t cells) except -1:
        cdef Py_ssize_t number, room = max(self.room, 1)
        if cells <= self.room:
            return 0
        if cells > MOST_CELLS:
            raise MemoryError("the table of cells is full")
        while room < cells:
            room *= 2
        cdef uint64_t *keys = <uint64_t *> realloc(self.keys, room * self.words * sizeof(uint64_t))
        if keys == NULL:
            raise MemoryError
        self.keys = keys
        cdef uint32_t *slots = <uint32_t *> calloc(2 * room, sizeof(uint32_t))
        if slots == NULL:
            raise MemoryError
        free(self.slots)
        self.slots, self.room = slots, room
        with nogil:
            for number in range(self.count):
                self.slot_of(keys + number * self.words)[0] = <uint32_t> number + 1
        return 0

    def add(self, const Py_ssize_t[:, ::1] cells, Py_ssize_t[::1] numbers, Py_ssize_t[::1] firsts):
        """Write the number of each column of `cells`, and list in `firsts` the columns that are new.

        The indices are in range. Returns how many are new.
        """
        cdef Py_ssize_t j, k, w, before = self.count
        cdef uint64_t *key
        cdef uint32_t *slot
        if cells.shape[0] != self.order or min(numbers.shape[0], firsts.shape[0]) < cells.shape[1]:
            raise ValueError("the cells do not match the table or the outputs")
        self.make_room(self.count + cells.shape[1])
        with nogil:
            for j in range(cells.shape[1]):
                # The key is built where it would stay.
                key = self.keys + self.count * self.words
                for w in range(self.words):
                    key[w] = 0
                for k in range(self.order):
                    key[self.places[k] >> 6] |= <uint64_t> cells[k, j] << (self.places[k] & 63)
                slot = self.slot_of(key)
                if not slot[0]:
                    firsts[self.count - before] = j
                    self.count += 1
                    slot[0] = <uint32_t> self.count
                numbers[j] = slot[0] - 1
        return self.count - before

    def keep_first(self, Py_ssize_t count):
        """Forget the later cells. Taken out from the last, they lie on no other cell's path."""
        while self.count > max(count, 0):
            self.count -= 1
            self.slot_of(self.keys + self.count * self.words)[0] = 0
