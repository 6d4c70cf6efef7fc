/* The inner loops for AVX2, chosen at run time.
 *
 * The multiplier reads the low half of each 64-bit lane. So eight channels are two vectors:
 * the even ones as loaded, and the odd ones shifted down.
 */
#include "kernel.h"

#if defined(__x86_64__) && defined(__GNUC__)
#include <immintrin.h>

#define AVX2 __attribute__((target("avx2")))
#define LOAD(address) _mm256_loadu_si256((const __m256i *)(address))
#define STORE(address, value) _mm256_storeu_si256((__m256i *)(address), value)
#define ODD(vector) _mm256_srli_epi64(vector, 32)
#define MUL _mm256_mul_epi32
#define ADD _mm256_add_epi64
#define SUB _mm256_sub_epi64

struct history {
    __m256i x1, x2, y1, y2, residue;
};

AVX2 static inline __m256i interleave(__m256i even, __m256i odd)
{
    return _mm256_blend_epi32(even, _mm256_slli_epi64(odd, 32), 0xAA);
}

/* Advances four channels by a sample, and returns the sum before its shift. */
AVX2 static inline __m256i advance(struct history *h, const __m256i *c, __m256i x)
{
    __m256i sum = ADD(ADD(MUL(c[B0], x), MUL(c[B1], h->x1)),
                      SUB(MUL(c[B2], h->x2), MUL(c[A2], h->y2)));

    sum = SUB(ADD(sum, h->residue), MUL(c[A1], h->y1));
    h->x2 = h->x1;
    h->x1 = x;
    h->y2 = h->y1;
    h->y1 = _mm256_srli_epi64(sum, COEFFICIENT_BITS);
    h->residue = _mm256_and_si256(sum, _mm256_set1_epi64x(RESIDUE_MASK));
    return sum;
}

/* AVX2 has no 64-bit clamp. Saturation is rare, so this loop only watches for it, and
 * has plain C do the tile again if it happened. */
AVX2 static size_t section(const int32_t *coefficients, int32_t *state, size_t stride,
                           const int32_t *in, int32_t *out, size_t samples)
{
    const __m256i half_range = _mm256_set1_epi64x(-(int64_t)SIGNAL_MIN << COEFFICIENT_BITS);
    struct history even = {LOAD(state + X1 * stride), LOAD(state + X2 * stride),
                           LOAD(state + Y1 * stride), LOAD(state + Y2 * stride),
                           LOAD(state + RESIDUE * stride)};
    struct history odd = {ODD(even.x1), ODD(even.x2), ODD(even.y1), ODD(even.y2),
                          ODD(even.residue)};
    __m256i c[COEFFICIENTS], seen = _mm256_setzero_si256();

    even.residue = _mm256_and_si256(even.residue, _mm256_set1_epi64x(RESIDUE_MASK));
    for (int i = 0; i < COEFFICIENTS; i++)
        c[i] = _mm256_set1_epi32(coefficients[i]);
    for (size_t n = 0; n < samples; n++) {
        const __m256i x = LOAD(in + n * LANES);

        seen = _mm256_or_si256(seen, ADD(advance(&even, c, x), half_range));
        seen = _mm256_or_si256(seen, ADD(advance(&odd, c, ODD(x)), half_range));
        STORE(out + n * LANES, interleave(even.y1, odd.y1));
    }
    /* A sum in range, moved up by half that range, leaves the top three bits clear. */
    seen = _mm256_srli_epi64(seen, 61);
    if (!_mm256_testz_si256(seen, seen))
        return plain_path()->section(coefficients, state, stride, in, out, samples);

    STORE(state + X1 * stride, interleave(even.x1, odd.x1));
    STORE(state + X2 * stride, interleave(even.x2, odd.x2));
    STORE(state + Y1 * stride, interleave(even.y1, odd.y1));
    STORE(state + Y2 * stride, interleave(even.y2, odd.y2));
    STORE(state + RESIDUE * stride, interleave(even.residue, odd.residue));
    return 0;
}

AVX2 static void weighted_sum(const int32_t *weights, const int32_t *rows, size_t count,
                              size_t stride, int64_t *sums)
{
    __m256i even = _mm256_setzero_si256(), odd = even, low, high;

    for (size_t row = 0; row < count; row++) {
        const __m256i weight = _mm256_set1_epi32(weights[row]), x = LOAD(rows + row * stride);

        even = ADD(even, MUL(weight, x));
        odd = ADD(odd, MUL(weight, ODD(x)));
    }
    low = _mm256_unpacklo_epi64(even, odd);  /* lanes 0, 1, 4, 5 */
    high = _mm256_unpackhi_epi64(even, odd); /* lanes 2, 3, 6, 7 */
    STORE(sums, _mm256_permute2x128_si256(low, high, 0x20));
    STORE(sums + 4, _mm256_permute2x128_si256(low, high, 0x31));
}

const struct path *avx2_path(void)
{
    static const struct path path = {"avx2", section, weighted_sum};

    return __builtin_cpu_supports("avx2") ? &path : NULL;
}
#else
const struct path *avx2_path(void)
{
    return NULL;
}
#endif
