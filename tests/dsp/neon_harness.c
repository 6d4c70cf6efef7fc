/* Runs the NEON stages on requests from standard input, for a test on another processor.
 * A request is nine int32 (the function, four array lengths, four numbers), then the arrays:
 * coefficients, state, input. The reply is the saturation count, the state and the output. */
#include <stdio.h>
#include <stdlib.h>

#include "kernel.h"

static int32_t *receive(size_t length)
{
    int32_t *values = malloc((length + 1) * sizeof *values);

    if (fread(values, sizeof *values, length, stdin) != length)
        exit(0);
    return values;
}

int main(void)
{
    const struct path *path = neon_path();

    while (path) {
        int32_t *head = receive(9), *n = head + 5, saturations;
        int32_t *coefficients = receive(head[1]), *state = receive(head[2]);
        int32_t *in = receive(head[3]), *out = malloc((head[4] + 1) * sizeof *out);

        if (head[0] == 0)
            saturations = biquads(path, coefficients, state, n[0], n[1], in, out,
                                  head[3] / n[2], n[2]);
        else if (head[0] == 1)
            saturations = resample(path, coefficients, n[0], head[1] / n[0], n[1], n[2], in, out,
                                   head[4] / n[3], n[3]);
        else
            saturations = mix(path, coefficients, n[0], in, out, head[3] / n[1], n[1], n[2]);
        fwrite(&saturations, sizeof saturations, 1, stdout);
        fwrite(state, sizeof *state, head[2], stdout);
        fwrite(out, sizeof *out, head[4], stdout);
        fflush(stdout);
    }
    return 1;
}
