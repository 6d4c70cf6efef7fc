/* The inner loops in plain C. The other paths must match these bit for bit. */
#include "kernel.h"

/* Direct form I. The bits that the shift drops join the next sum, which cancels the
 * rounding noise near 0 Hz, where a low high-pass would amplify it hundreds of times. */
static size_t section(const int32_t *coefficients, int32_t *state, size_t stride,
                      struct lanes in, struct lanes out, size_t samples)
{
    const int32_t b0 = coefficients[B0], b1 = coefficients[B1], b2 = coefficients[B2];
    const int32_t a1 = coefficients[A1], a2 = coefficients[A2];
    size_t saturations = 0;

    for (size_t lane = 0; lane < LANES; lane++, state++) {
        int32_t x1 = state[X1 * stride], x2 = state[X2 * stride];
        int32_t y1 = state[Y1 * stride], y2 = state[Y2 * stride];
        int32_t residue = state[RESIDUE * stride];

        for (size_t n = 0; n < samples; n++) {
            const int32_t x = SAMPLE(in, n)[lane];
            const int64_t sum = (int64_t)b0 * x + (int64_t)b1 * x1 + (int64_t)b2 * x2 -
                                (int64_t)a2 * y2 + residue - (int64_t)a1 * y1;

            x2 = x1;
            x1 = x;
            y2 = y1;
            y1 = saturate(sum >> COEFFICIENT_BITS, &saturations);
            residue = (int32_t)(sum & RESIDUE_MASK);
            SAMPLE(out, n)[lane] = y1;
        }
        state[X1 * stride] = x1;
        state[X2 * stride] = x2;
        state[Y1 * stride] = y1;
        state[Y2 * stride] = y2;
        state[RESIDUE * stride] = residue;
    }
    return saturations;
}

static void weighted_sum(const int32_t *weights, const int32_t *rows, size_t count,
                         size_t stride, int64_t *sums)
{
    for (size_t lane = 0; lane < LANES; lane++)
        sums[lane] = 0;
    for (size_t row = 0; row < count; row++)
        for (size_t lane = 0; lane < LANES; lane++)
            sums[lane] += (int64_t)weights[row] * rows[row * stride + lane];
}

const struct path *plain_path(void)
{
    static const struct path path = {"c", section, weighted_sum};

    return &path;
}
