/* Runs any program without compiling it, and keeps statistics for each instruction.
 * With FIXED defined a value is an integer; otherwise it is a double, rounded to float16 after
 * each operation if HALF is defined. The fixed-point arithmetic is written plainly in wide words,
 * so that it is independent of the kernels' tuned version. */
#include <math.h>
#include <stdint.h>

enum { MOVE, COPY, ADD, SUB, MUL, DIV, MIN, MAX, NEG, ABS, PLACE, LOOKUP };
enum { FLOOR, NEAREST, ZERO };
enum { OCTAVES = 96, LOWEST_OCTAVE = -64 };
enum { START, PREDICT, REPORT, FIRST_STAGE };

#ifdef FIXED
typedef int64_t value;
#else
typedef double value;
#endif

typedef struct { int32_t op, result, a, b, a_shift, b_shift, shift, word, is_unsigned, table; } instruction;

typedef struct {
    const instruction *code;
    const int32_t *tasks; /* where each task begins in `code`, and where the last one ends */
    const value *tables;
    value *memory;        /* the sample, then the row, then everything else */
    double *statistic;    /* saturations in fixed point; otherwise the largest magnitude */
    double *histogram;    /* if wanted: for each instruction, how often it fell in each octave */
    int32_t inputs, outputs, stages, table_size, place_offset, rounding;
    int32_t fresh, phase, every, countdown;
} machine;

#ifdef FIXED
static inline value shrunk(value x, int shift, int rounding)
{
    if (shift == 0) return x;
    if (rounding == NEAREST) x += (value)1 << (shift - 1);
    return rounding == ZERO && x < 0 ? -(-x >> shift) : x >> shift;
}

static inline __int128 shifted(value x, int shift, int rounding)
{
    return shift < 0 ? x * ((__int128)1 << -shift) : shrunk(x, shift, rounding);
}

static inline value compute(const machine *m, const instruction *i, int k)
{
    const value a = shrunk(m->memory[i->a], i->a_shift, m->rounding);
    const value b = shrunk(m->memory[i->b], i->b_shift, m->rounding);
    const value top = (value)1 << (i->word - 1);
    value exact = a;
    __int128 x;
    switch (i->op) {
    case ADD: exact = a + b; break;
    case SUB: exact = a - b; break;
    case MUL: exact = a * b; break;
    case MIN: exact = a < b ? a : b; break;
    case MAX: exact = a > b ? a : b; break;
    case NEG: exact = -a; break;
    case ABS: exact = a < 0 ? -a : a; break;
    case PLACE: {
        const value last = ((value)m->table_size << 15) - 1;
        x = shifted(a, i->shift, FLOOR) + m->place_offset;
        return x < 0 ? 0 : x > last ? last : x;
    }
    case LOOKUP: {
        const value *ends = m->tables + i->table * (m->table_size + 1) + (a >> 15);
        exact = ends[0] + ((ends[1] - ends[0]) * (a & 0x7fff) >> 15);
    }
    }
    if (i->op != DIV) x = shifted(exact, i->shift, m->rounding);
    else if (b) x = shifted(a, i->shift, ZERO) / b;
    else x = a < 0 ? -top - 1 : top;
    if (x < -top || x >= top) m->statistic[k]++, x = x < 0 ? -top : top - 1;
    if (i->is_unsigned && x < 0) m->statistic[k]++, x = 0;
    return x;
}
#else
static inline value compute(const machine *m, const instruction *i, int k)
{
    const value a = m->memory[i->a], b = m->memory[i->b];
    value x = a;
    switch (i->op) {
    case ADD: x = a + b; break;
    case SUB: x = a - b; break;
    case MUL: x = a * b; break;
    case DIV: x = a / b; break;
    case MIN: x = b < a ? b : a; break;
    case MAX: x = b > a ? b : a; break;
    case NEG: x = -a; break;
    case ABS: x = fabs(a); break;
    case PLACE: return fmin(fmax(ldexp(a, -i->shift) + m->place_offset, 0), m->table_size * 32768.0 - 1);
    case LOOKUP: {
        const int segment = (int)(a / 32768);
        const value *ends = m->tables + i->table * (m->table_size + 1) + segment;
        x = ends[0] + (ends[1] - ends[0]) * (a / 32768 - segment);
    }
    }
#ifdef HALF
    x = (_Float16)x;
#endif
    if (fabs(x) > m->statistic[k]) m->statistic[k] = fabs(x);
    if (m->histogram && isnormal(x))
        m->histogram[k * OCTAVES + (int)fmin(fmax(logb(x) - LOWEST_OCTAVE, 0), OCTAVES - 1)]++;
    return x;
}
#endif

static void perform(const machine *shared, int task)
{
    const machine own = *shared, *const m = &own; /* which no store to memory can change */
    for (int k = m->tasks[task]; k < m->tasks[task + 1]; k++) {
        const instruction *i = m->code + k;
        m->memory[i->result] = i->op == MOVE ? m->memory[i->a] : compute(m, i, k);
    }
}

int32_t interpret(machine *m, const value *samples, value *rows, int32_t count)
{
    int32_t written = 0;
    while (count--) {
        for (int k = 0; k < m->inputs; k++) m->memory[k] = *samples++;
        perform(m, m->fresh ? START : PREDICT);
        perform(m, FIRST_STAGE + m->phase);
        m->fresh = 0;
        m->phase = (m->phase + 1) % m->stages;
        if (--m->countdown > 0) continue;
        m->countdown = m->every;
        perform(m, REPORT);
        for (int k = 0; k < m->outputs; k++) *rows++ = m->memory[m->inputs + k];
        written++;
    }
    return written;
}
