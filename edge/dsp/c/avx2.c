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
#define HIGH_HALVES(a, b) \
    _mm256_castps_si256(_mm256_shuffle_ps(_mm256_castsi256_ps(a), _mm256_castsi256_ps(b), 0xDD))
#define MUL _mm256_mul_epi32
#define ADD _mm256_add_epi64
#define SUB _mm256_sub_epi64

/* Direct form I would not fit in the registers. The transposed form adds up the very same
 * products, and holds only what the next two samples' sums have collected so far. */
struct sums {
    __m256i next, after_next, last;
};

AVX2 static inline __m256i interleave(__m256i even, __m256i odd)
{
    return _mm256_blend_epi32(even, _mm256_slli_epi64(odd, 32), 0xAA);
}

AVX2 static inline __m256i residue_of(__m256i sum)
{
    return _mm256_and_si256(sum, _mm256_set1_epi64x(RESIDUE_MASK));
}

AVX2 static inline struct sums resume(const __m256i *c, const __m256i *state)
{
    const __m256i older = SUB(MUL(c[B2], state[X2]), MUL(c[A2], state[Y2]));
    const __m256i newer = SUB(MUL(c[B1], state[X1]), MUL(c[A1], state[Y1]));
    const struct sums sums = {ADD(ADD(older, newer), residue_of(state[RESIDUE])),
                              SUB(MUL(c[B2], state[X1]), MUL(c[A2], state[Y1])), state[RESIDUE]};

    return sums;
}

/* Advances four channels by a sample, and returns their output. */
AVX2 static inline __m256i advance(struct sums *sums, const __m256i *c, __m256i x)
{
    const __m256i sum = ADD(sums->next, MUL(c[B0], x));
    const __m256i y = _mm256_srli_epi64(sum, COEFFICIENT_BITS);

    sums->next = SUB(ADD(ADD(sums->after_next, MUL(c[B1], x)), residue_of(sum)), MUL(c[A1], y));
    sums->after_next = SUB(MUL(c[B2], x), MUL(c[A2], y));
    sums->last = sum;
    return y;
}

AVX2 static inline void remember(int32_t *newest, int32_t *older, struct lanes tile, size_t samples)
{
    STORE(older, LOAD(samples > 1 ? SAMPLE(tile, samples - 2) : newest));
    STORE(newest, LOAD(SAMPLE(tile, samples - 1)));
}

/* AVX2 has no 64-bit clamp. Saturation is rare, so this loop only watches for it, and
 * has plain C do the tile again if it happened. */
AVX2 __attribute__((always_inline)) static inline size_t
run(const int32_t *coefficients, int32_t *state, size_t stride, struct lanes in, struct lanes out,
    size_t samples, int symmetric)
{
    const __m256i half_range = _mm256_set1_epi32(-SIGNAL_MIN >> (32 - COEFFICIENT_BITS));
    __m256i c[COEFFICIENTS], even_state[STATE_ROWS], odd_state[STATE_ROWS];
    __m256i seen = _mm256_setzero_si256();
    struct sums even, odd;

    for (int i = 0; i < COEFFICIENTS; i++)
        c[i] = _mm256_set1_epi32(coefficients[symmetric && i == B2 ? B0 : i]);
    for (int row = 0; row < STATE_ROWS; row++) {
        even_state[row] = LOAD(state + row * stride);
        odd_state[row] = ODD(even_state[row]);
    }
    even = resume(c, even_state);
    odd = resume(c, odd_state);
    for (size_t n = 0; n < samples; n++) {
        const __m256i x = LOAD(SAMPLE(in, n));
        const __m256i y_even = advance(&even, c, x), y_odd = advance(&odd, c, ODD(x));

        seen = _mm256_or_si256(seen,
                               _mm256_add_epi32(HIGH_HALVES(even.last, odd.last), half_range));
        STORE(SAMPLE(out, n), interleave(y_even, y_odd));
    }
    /* A sum in range, moved up by half that range, leaves the top three bits clear. */
    seen = _mm256_srli_epi32(seen, 29);
    if (!_mm256_testz_si256(seen, seen))
        return plain_path()->section(coefficients, state, stride, in, out, samples);

    remember(state + X1 * stride, state + X2 * stride, in, samples);
    remember(state + Y1 * stride, state + Y2 * stride, out, samples);
    STORE(state + RESIDUE * stride, interleave(residue_of(even.last), residue_of(odd.last)));
    return 0;
}

/* Butterworth and notch sections have b2 = b0, so their copy of the loop shares that product. */
AVX2 static size_t section(const int32_t *coefficients, int32_t *state, size_t stride,
                           struct lanes in, struct lanes out, size_t samples)
{
    if (coefficients[B2] == coefficients[B0])
        return run(coefficients, state, stride, in, out, samples, 1);
    return run(coefficients, state, stride, in, out, samples, 0);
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
