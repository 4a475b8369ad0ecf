/* Runs the printed routines over a recording, and sums a robust loss and its normal equations. */
#ifdef __SSE__
#include <xmmintrin.h>
#endif

#define BATCH 32 /* rows of the Jacobian to a sum in single precision */
#define MOST_LEVERAGE 1e4f /* a row of a spike that the model fires alone is not trusted beyond this */

/* The current is u for the h ms that end at a knot. A knot with h = 0 starts a sweep. */
typedef struct { float h, u, y, pull, stiffening, weight, per_mv; } knot;

typedef struct {
    model m;
    const knot *knots;
    float *seen;   /* at each knot, before the pull */
    double *spikes; /* upward crossings of spike_mv, in knots */
    float *delays; /* the sensitivities of their times, LANES to each */
    const float *scales;       /* of each lane */
    double *normal, *gradient; /* LANES² and LANES; null for no sensitivities */
    double loss;
    float shortest_ms, step_mv, spike_mv, rearm_mv;
    int32_t n_knots, most_spikes, n_spikes;
} job;

typedef struct { lanes rows[BATCH][CHUNKS]; float errors[BATCH]; int count; } batch;

static void add_up(job *j, batch *b)
{
    for (int i = 0; i < LANES; i++) {
        lanes sums[CHUNKS] = {0};
        float slope = 0;
        for (int r = 0; r < b->count; r++) {
            const float entry = b->rows[r][i / WIDTH][i % WIDTH];
            for (int k = 0; k < CHUNKS; k++) sums[k] += entry * b->rows[r][k];
            slope += entry * b->errors[r];
        }
        for (int k = 0; k < LANES; k++) j->normal[i * LANES + k] += sums[k / WIDTH][k % WIDTH];
        j->gradient[i] += slope;
    }
    b->count = 0;
}

/* A Cauchy loss is least squares with each row weighted by 1/(1 + error²). */
INLINE void add_row(job *j, batch *b, sensitivities *s, const knot *at, float error)
{
    lanes *row = b->rows[b->count], squares = {0};
    float size = 0;
    memcpy(row, j->scales, sizeof *b->rows);
    for (int k = 0; k < CHUNKS; k++) {
        row[k] *= s->of[k][SEEN] * at->per_mv;
        squares += row[k] * row[k];
    }
    for (int i = 0; i < WIDTH; i++) size += squares[i];
    if (!(size < 1e24f)) { /* chaos: begin again, before it overflows */
        memset(s->of, 0, sizeof s->of);
        return;
    }
    const float root = sqrtf(at->weight / ((1 + error * error) * (1 + size / MOST_LEVERAGE)));
    for (int k = 0; k < CHUNKS; k++) row[k] *= root;
    b->errors[b->count++] = error * root;
    if (b->count == BATCH) add_up(j, b);
}

INLINE void run(job *j, sensitivities *s, batch *b)
{
    const model m = j->m;
    float x[STATES] = {0}, h = 0, longest = 0;
    int armed = 0;
    for (int32_t k = 0; k < j->n_knots; k++) {
        const knot *at = j->knots + k;
        if (!at->h) {
            start(&m, x, s, (inputs){.u = at->u, .y = at->y});
            h = longest = armed = 0;
        }
        /* A step moves v by about step_mv, and grows slowly, so as not to leap from a spike's peak. */
        for (float left = at->h; left > 0; left -= h) {
            const float last = h, fitting = j->step_mv / fabsf(x[SLOPE]);
            longest = fitting < 2 * longest ? fitting : 2 * longest;
            longest = longest > j->shortest_ms ? longest < 1e3f ? longest : 1e3f : j->shortest_ms;
            h = left <= longest * 1.01f ? left : left / ceilf(left / longest - 0.01f);
            lanes before[CHUNKS];
            for (int i = 0; s && i < CHUNKS; i++) before[i] = s->of[i][V];
            advance(&m, x, s, (inputs){.h = h, .span = (last + h) / 2, .u = at->u});
            armed |= x[V] < j->rearm_mv;
            if (armed && x[V] > j->spike_mv && j->n_spikes < j->most_spikes) {
                const float past = fminf(fabsf((x[V] - j->spike_mv) / (x[SLOPE] * h)), 1);
                for (int i = 0; s && i < CHUNKS; i++) {
                    const lanes delay = (s->of[i][V] * (1 - past) + before[i] * past) / -x[SLOPE];
                    memcpy(j->delays + j->n_spikes * LANES + i * WIDTH, &delay, sizeof delay);
                }
                j->spikes[j->n_spikes++] = (double)k - (left - h + past * h) / at->h;
                armed = 0;
            }
        }
        observe(&m, x, s, (inputs){.y = at->y, .pull = at->pull, .stiffening = at->stiffening});
        j->seen[k] = x[SEEN];
        const float error = (at->y - x[SEEN]) * at->per_mv;
        j->loss += at->weight * logf(1 + error * error);
        if (s) add_row(j, b, s, at, error);
    }
    if (s) add_up(j, b);
}

void solve(job *j)
{
#ifdef __SSE__ /* sensitivities die away through the subnormals, which some processors crawl over */
    const unsigned mode = _mm_getcsr();
    _mm_setcsr(mode | 0x8040);
#endif
    if (j->normal) run(j, &(sensitivities){0}, &(batch){0});
    else run(j, NULL, NULL);
#ifdef __SSE__
    _mm_setcsr(mode);
#endif
}
