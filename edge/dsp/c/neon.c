/* The inner loops for NEON, in the intrinsics that 32-bit and 64-bit ARM share. */
#include "kernel.h"

#ifdef __ARM_NEON
#include <arm_neon.h>

#define LOW vget_low_s32
#define HIGH vget_high_s32

/* One biquad sum for the two channels that `half` picks from each vector. */
#define SUM(half)                                                                       \
    vmlsl_n_s32(                                                                        \
        vaddw_s32(vmlsl_n_s32(vmlal_n_s32(vmlal_n_s32(vmull_n_s32(half(x), b0),         \
                                                      half(x1), b1), half(x2), b2),     \
                              half(y2), a2), half(residue)),                            \
        half(y1), a1)

static size_t section(const int32_t *coefficients, int32_t *state, size_t stride,
                      struct lanes in, struct lanes out, size_t samples)
{
    const int32_t b0 = coefficients[B0], b1 = coefficients[B1], b2 = coefficients[B2];
    const int32_t a1 = coefficients[A1], a2 = coefficients[A2];
    uint32x4_t clamped = vdupq_n_u32(0);

    for (size_t lane = 0; lane < LANES; lane += 4, state += 4) {
        int32x4_t x1 = vld1q_s32(state + X1 * stride), x2 = vld1q_s32(state + X2 * stride);
        int32x4_t y1 = vld1q_s32(state + Y1 * stride), y2 = vld1q_s32(state + Y2 * stride);
        int32x4_t residue = vld1q_s32(state + RESIDUE * stride);

        for (size_t n = 0; n < samples; n++) {
            const int32x4_t x = vld1q_s32(SAMPLE(in, n) + lane);
            const int64x2_t low = SUM(LOW), high = SUM(HIGH);
            const int32x4_t y = vcombine_s32(vqshrn_n_s64(low, COEFFICIENT_BITS),
                                             vqshrn_n_s64(high, COEFFICIENT_BITS));

            x2 = x1;
            x1 = x;
            y2 = y1;
            y1 = vmaxq_s32(vminq_s32(y, vdupq_n_s32(SIGNAL_MAX)), vdupq_n_s32(SIGNAL_MIN));
            residue = vandq_s32(vcombine_s32(vmovn_s64(low), vmovn_s64(high)),
                                vdupq_n_s32(RESIDUE_MASK));
            clamped = vsubq_u32(clamped, vmvnq_u32(vceqq_s32(y, y1))); /* true is -1 */
            vst1q_s32(SAMPLE(out, n) + lane, y1);
        }
        vst1q_s32(state + X1 * stride, x1);
        vst1q_s32(state + X2 * stride, x2);
        vst1q_s32(state + Y1 * stride, y1);
        vst1q_s32(state + Y2 * stride, y2);
        vst1q_s32(state + RESIDUE * stride, residue);
    }
    return vgetq_lane_u32(clamped, 0) + vgetq_lane_u32(clamped, 1) +
           vgetq_lane_u32(clamped, 2) + vgetq_lane_u32(clamped, 3);
}

static void weighted_sum(const int32_t *weights, const int32_t *rows, size_t count,
                         size_t stride, int64_t *sums)
{
    int64x2_t pairs[LANES / 2];

    for (int pair = 0; pair < LANES / 2; pair++)
        pairs[pair] = vdupq_n_s64(0);
    for (size_t row = 0; row < count; row++)
        for (int pair = 0; pair < LANES / 2; pair++)
            pairs[pair] = vmlal_n_s32(pairs[pair], vld1_s32(rows + row * stride + 2 * pair),
                                      weights[row]);
    for (int pair = 0; pair < LANES / 2; pair++)
        vst1q_s64(sums + 2 * pair, pairs[pair]);
}

const struct path *neon_path(void)
{
    static const struct path path = {"neon", section, weighted_sum};

    return &path;
}
#else
const struct path *neon_path(void)
{
    return NULL;
}
#endif
