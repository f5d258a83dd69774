/* The widest vector types of the instruction set being compiled for. */
#ifndef SKETCHTT_VECTORS_H
#define SKETCHTT_VECTORS_H

#include <stdint.h>
#if defined(__AVX2__)
#include <immintrin.h>
#endif

#if defined(__AVX512F__)
#define VECTOR_BYTES 64
#define TILE_VECTORS 4 /* with four rows, half of the 32 registers hold sums */
#elif defined(__AVX2__)
#define VECTOR_BYTES 32
#define TILE_VECTORS 3 /* 12 of the 16 registers */
#else
#define VECTOR_BYTES 16
#define TILE_VECTORS 2
#endif

#if defined(__GNUC__)
typedef double vdouble __attribute__((vector_size(VECTOR_BYTES), aligned(8), may_alias));
typedef float vfloat __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
#define prefetch(address) __builtin_prefetch(address, 0, 2)
#define prefetch_near(address) __builtin_prefetch(address, 0, 3)
#else
typedef double vdouble;
typedef float vfloat;
#define prefetch(address) ((void)(address))
#define prefetch_near prefetch
#endif

/* Keep a vector in a register. The compiler would rather load it again for each use, and run out of loads. */
#if defined(__AVX2__)
#define hold(values) __asm__("" : "+v"(values))
#else
#define hold(values) ((void)(values))
#endif

/* The return type of a function that needs all the registers, and so must not be inlined. */
#if defined(__GNUC__)
#define void_apart __attribute__((noinline)) void
#else
#define void_apart void
#endif

#define DOUBLE_LANES ((int)(sizeof(vdouble) / sizeof(double)))
#define FLOAT_LANES ((int)(sizeof(vfloat) / sizeof(float)))

/* One vector of doubles from narrower cells. Compilers do this badly for short rows. */
#if defined(__AVX512F__)
#define WIDEN_INTEGERS(extend, bytes, p) _mm512_cvtepi32_pd(_mm256_##extend(LOAD_##bytes(p)))
#define widen_uint8(p) WIDEN_INTEGERS(cvtepu8_epi32, 8, p)
#define widen_int16(p) WIDEN_INTEGERS(cvtepi16_epi32, 16, p)
#define widen_uint16(p) WIDEN_INTEGERS(cvtepu16_epi32, 16, p)
#define widen_float(p) _mm512_cvtps_pd(_mm256_loadu_ps(p))
#elif defined(__AVX2__)
#define WIDEN_INTEGERS(extend, bytes, p) _mm256_cvtepi32_pd(_mm_##extend(LOAD_##bytes(p)))
#define widen_uint8(p) WIDEN_INTEGERS(cvtepu8_epi32, 4, p)
#define widen_int16(p) WIDEN_INTEGERS(cvtepi16_epi32, 8, p)
#define widen_uint16(p) WIDEN_INTEGERS(cvtepu16_epi32, 8, p)
#define widen_float(p) _mm256_cvtps_pd(_mm_loadu_ps(p))
#else
#if defined(__GNUC__)
#define widen_float(p) ((vdouble){(p)[0], (p)[1]})
#else
#define widen_float(p) ((vdouble)(p)[0])
#endif
#define widen_uint8 widen_float
#define widen_int16 widen_float
#define widen_uint16 widen_float
#endif
#define LOAD_4(p) _mm_cvtsi32_si128((p)[0] | (p)[1] << 8 | (p)[2] << 16 | (uint32_t)(p)[3] << 24)
#define LOAD_8(p) _mm_loadl_epi64((const __m128i *)(p))
#define LOAD_16(p) _mm_loadu_si128((const __m128i *)(p))

/* The sum of a vector's numbers, taken in pairs and in double precision. */
static inline double sum_doubles(vdouble values) {
#if defined(__AVX512F__)
    return _mm512_reduce_add_pd(values);
#elif defined(__AVX2__)
    __m128d half = _mm256_castpd256_pd128(values) + _mm256_extractf128_pd(values, 1);
    return half[0] + half[1];
#elif defined(__GNUC__)
    return values[0] + values[1];
#else
    return values;
#endif
}

static inline double sum_floats(vfloat values) {
    const float *numbers = (const float *)&values;
#if defined(__GNUC__)
    return sum_doubles(widen_float(numbers) + widen_float(numbers + DOUBLE_LANES));
#else
    return numbers[0];
#endif
}

/* Store one vector of doubles in single precision. */
static inline void narrow(float *out, vdouble values) {
#if defined(__AVX512F__)
    _mm256_storeu_ps(out, _mm512_cvtpd_ps(values));
#elif defined(__AVX2__)
    _mm_storeu_ps(out, _mm256_cvtpd_ps(values));
#else
    for (int i = 0; i < DOUBLE_LANES; i++) out[i] = (float)((const double *)&values)[i];
#endif
}

/* out += factor * values, on two numbers. */
static inline void add_two(double *out, double factor, const double *values) {
#if defined(__GNUC__)
    typedef double two __attribute__((vector_size(16), aligned(8), may_alias));
    *(two *)out += factor * *(const two *)values;
#else
    out[0] += factor * values[0];
    out[1] += factor * values[1];
#endif
}

#endif
