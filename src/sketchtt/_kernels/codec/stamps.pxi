# The last bits of approximated floats are made to follow from their places, so that they can be recognised.

ctypedef fused word:
    uint16_t
    uint32_t
    uint64_t


def stamp_cells(
    word[::1] cells, const uint8_t[::1] wanted, const word[::1] masks, int digits, uint32_t salt,
    bint lifts_zeros,
):
    """Move each `wanted` float to the nearest one that has its stamp and the same exponent.

    `cells` are the bits of floats that store so many `digits`. `masks` has the bits of the stamp for each
    sign and exponent. Zeros stay, unless it `lifts_zeros` to the least normal float.
    """
    cdef Py_ssize_t i
    cdef uint32_t hashed
    cdef word cell, mask, stamp, nearest, lifted = <word>lifts_zeros << digits
    with nogil:
        for i in range(cells.shape[0]):
            hashed = (<uint32_t>i + salt) * <uint32_t>0x9E3779B1U
            hashed = (hashed ^ hashed >> 15) * <uint32_t>0x85EBCA6BU
            cell = cells[i] if <word>(cells[i] << 1) != 0 else lifted
            mask = masks[cell >> digits]
            stamp = <word>(hashed ^ hashed >> 13) & mask
            nearest = ((cell + (mask >> 1) - stamp) & ~mask) + stamp
            nearest = nearest if (nearest ^ cell) >> digits == 0 else cell & ~mask | stamp
            cells[i] = nearest if (wanted[i] != 0) & (cell != 0) else cells[i]
