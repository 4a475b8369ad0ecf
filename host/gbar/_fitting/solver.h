/* What the printed routines of a model work on. */
#include <math.h>
#include <stdint.h>
#include <string.h>

#define INLINE static inline __attribute__((always_inline))
#define LANES (CHUNKS * WIDTH)

typedef float lanes __attribute__((vector_size(4 * WIDTH)));

typedef struct {
    const float *constants;
    const float *curves;  /* a row for each end of a segment */
    const float *changes; /* for each segment, the curves' derivatives by their unknowns */
} model;

typedef struct { float h, span, u, y, pull, stiffening; } inputs;

typedef struct {
    lanes of[CHUNKS][STATES];
    lanes direct[ROUTINES][CHUNKS][STATES]; /* zero, but for the lanes that a routine writes */
} sensitivities;

/* With no `s`, the compiler drops the sensitivities. */
#define ROUTINE(name) \
    INLINE void name(const model *restrict m, float *restrict x, sensitivities *restrict s, inputs in)

INLINE float place(float mv)
{
    const float at = (mv - FROM_MV) * PER_MV, above = at > 0 ? at : 0; /* NaN goes to 0 */
    return above < SEGMENTS - 1e-3f ? above : SEGMENTS - 1e-3f;
}

INLINE float slope(const model *m, int k, float mv)
{
    const float *row = m->curves + (int)place(mv) * CURVES;
    return (row[CURVES + k] - row[k]) * PER_MV;
}

INLINE float curve(const model *m, int k, float mv)
{
    const float at = place(mv), *row = m->curves + (int)at * CURVES;
    return row[k] + (row[CURVES + k] - row[k]) * (at - (int)at);
}

INLINE float change(const model *m, int k, float mv)
{
    return (m->changes + (int)place(mv) * CHANGES)[k];
}
