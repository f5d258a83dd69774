/* What the entropy coder needs beyond C's operators: vectors of 32-bit integers, and single bits. */
#ifndef SKETCHTT_LANES_H
#define SKETCHTT_LANES_H

#include <stdint.h>
#include <string.h>

/* `refill` shifts the next 16-bit word into each state that has fallen below 2^16, and returns how many it
   took. `spill` undoes that for the states in `mask`: their words end at `end`, and it may write over
   INTEGER_LANES words before that. `quotient` is exact for results below 2^22. */
#if defined(__AVX512F__)
#include <immintrin.h>
typedef uint32_t vuint __attribute__((vector_size(64), aligned(4), may_alias));
#define gather(table, places) ((vuint)_mm512_i32gather_epi32((__m512i)(places), table, 4))
#define any_lane(values) (_mm512_test_epi32_mask((__m512i)(values), (__m512i)(values)) != 0)
#define highest_lane(values) _mm512_reduce_max_epu32((__m512i)(values))
#define as_floats(values) _mm512_cvtepu32_ps((__m512i)(values))
#define as_integers(values) ((vuint)_mm512_cvttps_epi32(values))

static inline int refill(vuint *states, const uint16_t *words) {
    __mmask16 is_low = _mm512_cmplt_epu32_mask((__m512i)*states, _mm512_set1_epi32(1 << 16));
    __m512i next = _mm512_maskz_expand_epi32(is_low, _mm512_cvtepu16_epi32(_mm256_loadu_si256((void *)words)));
    *states = (vuint)(_mm512_mask_slli_epi32((__m512i)*states, is_low, (__m512i)*states, 16) | next);
    return __builtin_popcount(is_low);
}

static inline int spill(vuint *states, vuint mask, uint16_t *end) {
    __mmask16 is_full = _mm512_movepi32_mask((__m512i)mask);
    int count = __builtin_popcount(is_full);
    __m512i packed = _mm512_maskz_compress_epi32(is_full, (__m512i)*states);
    packed = _mm512_maskz_expand_epi32((__mmask16)(0xFFFF0000u >> count), packed);
    _mm256_storeu_si256((void *)(end - 16), _mm512_cvtepi32_epi16(packed));
    *states >>= mask & 16;
    return count;
}

#define prepare_lanes()

#elif defined(__AVX2__)
#include <immintrin.h>
typedef uint32_t vuint __attribute__((vector_size(32), aligned(4), may_alias));
#define gather(table, places) ((vuint)_mm256_i32gather_epi32((const int *)(table), (__m256i)(places), 4))
#define any_lane(values) (!_mm256_testz_si256((__m256i)(values), (__m256i)(values)))
#define as_floats(values) \
    (_mm256_cvtepi32_ps((__m256i)((values) >> 16)) * 65536.0f + _mm256_cvtepi32_ps((__m256i)((values) & 0xFFFF)))
#define as_integers(values) ((vuint)_mm256_cvttps_epi32(values))

/* Lanes must be below 2^16. */
static inline uint32_t highest_lane(vuint values) {
    __m128i words = _mm_packus_epi32(_mm256_castsi256_si128((__m256i)values), _mm256_extracti128_si256((__m256i)values, 1));
    return ~_mm_cvtsi128_si32(_mm_minpos_epu16(~words)) & 0xFFFF;
}

/* For each set of lanes, the shuffles of bytes that spread words out to them, and that pack theirs at the end. */
static uint16_t spreading[256][8], packing[256][8];

static inline void prepare_lanes(void) {
    for (int set = 0; set < 256; set++) {
        for (int lane = 0, word = 0; lane < 8; word += set >> lane++ & 1) {
            spreading[set][lane] = set >> lane & 1 ? 0x0100 + 0x0202 * word : 0x8080;
            if (set >> lane & 1) packing[set][8 - __builtin_popcount(set) + word] = 0x0100 + 0x0202 * lane;
        }
    }
}

static inline int refill(vuint *states, const uint16_t *words) {
    vuint is_low = (vuint)(*states >> 16 == 0);
    int set = _mm256_movemask_ps((__m256)is_low);
    __m128i next = _mm_shuffle_epi8(_mm_loadu_si128((void *)words), _mm_loadu_si128((void *)spreading[set]));
    *states = *states << (is_low & 16) | (vuint)_mm256_cvtepu16_epi32(next);
    return __builtin_popcount(set);
}

static inline int spill(vuint *states, vuint mask, uint16_t *end) {
    int set = _mm256_movemask_ps((__m256)mask);
    __m256i low = (__m256i)(*states & 0xFFFF);
    __m128i words = _mm_packus_epi32(_mm256_castsi256_si128(low), _mm256_extracti128_si256(low, 1));
    _mm_storeu_si128((void *)(end - 8), _mm_shuffle_epi8(words, _mm_loadu_si128((void *)packing[set])));
    *states >>= mask & 16;
    return __builtin_popcount(set);
}

#else
typedef uint32_t vuint;
#define gather(table, places) ((table)[places])
#define any_lane(values) ((values) != 0)
#define highest_lane(values) (values)

static inline int refill(vuint *states, const uint16_t *words) {
    uint32_t is_low = *states >> 16 == 0;
    *states = *states << 16 * is_low | (*words & (0 - is_low));
    return (int)is_low;
}

static inline int spill(vuint *states, vuint mask, uint16_t *end) {
    uint16_t word = (uint16_t)*states;
    memcpy(end - 1, &word, 2);
    *states >>= mask & 16;
    return (int)(mask & 1);
}

#define prepare_lanes()
#endif

#define INTEGER_LANES ((int)(sizeof(vuint) / 4))

/* All ones in the lanes that are negative as signed integers. */
#define negative(values) (0 - ((values) >> 31))

#if defined(__AVX2__)
#define float_bits(values) ((vuint)as_floats(values))

static inline vuint quotient(vuint dividends, vuint divisors) {
    vuint near = as_integers(as_floats(dividends) * (1.0f / as_floats(divisors)));
    vuint left = dividends - near * divisors;
    return near + negative(left) - negative(divisors - 1 - left);
}
#else
static inline uint32_t float_bits(uint32_t value) {
    float converted = (float)value;
    memcpy(&value, &converted, 4);
    return value;
}

#define quotient(dividends, divisors) ((dividends) / (divisors))
#endif

/* The number of binary digits of a value that is not zero. */
#if defined(_MSC_VER)
#include <intrin.h>
static inline int bit_length(uint64_t value) {
    unsigned long place;
    _BitScanReverse64(&place, value);
    return (int)place + 1;
}
#else
#define bit_length(value) (64 - __builtin_clzll(value))
#endif

#endif
