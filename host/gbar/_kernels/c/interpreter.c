/* Runs any program without compiling it, and keeps statistics for each instruction.
 * With FIXED defined a value is an integer; otherwise it is a double, rounded to float16 after
 * each operation if HALF is defined. The fixed-point arithmetic is written plainly in 128 bits,
 * so that it is independent of the kernels' tuned version. */
#include <math.h>
#include <stdint.h>

enum { MOVE, COPY, ADD, SUB, MUL, DIV, MIN, MAX, NEG, ABS, PLACE, LOOKUP };
enum { FLOOR, NEAREST, ZERO };
enum { START, PREDICT, REPORT, FIRST_STAGE };

#ifdef FIXED
typedef int64_t value;
#else
typedef double value;
#endif

typedef struct { int32_t op, result, a, b, a_shift, b_shift, shift, word, table; } instruction;

typedef struct {
    const instruction *code;
    const int32_t *tasks; /* where each task begins in `code`, and where the last one ends */
    const value *tables;
    value *memory;        /* the sample, then the row, then everything else */
    double *statistic;    /* saturations in fixed point; otherwise the largest magnitude */
    int32_t inputs, outputs, stages, table_size, place_offset, rounding;
    int32_t fresh, phase, every, countdown;
} machine;

#ifdef FIXED
static __int128 shifted(__int128 x, int shift, int rounding)
{
    if (shift <= 0) return x * ((__int128)1 << -shift);
    if (rounding == NEAREST) x += (__int128)1 << (shift - 1);
    return rounding == ZERO && x < 0 ? -(-x >> shift) : x >> shift;
}

static value compute(const machine *m, const instruction *i, double *saturations)
{
    const value a = shifted(m->memory[i->a], i->a_shift, m->rounding);
    const value b = shifted(m->memory[i->b], i->b_shift, m->rounding);
    const value top = (value)1 << (i->word - 1), last = ((value)m->table_size << 15) - 1;
    __int128 x = a;
    switch (i->op) {
    case ADD: x = a + b; break;
    case SUB: x = a - b; break;
    case MUL: x = a * b; break;
    case MIN: x = a < b ? a : b; break;
    case MAX: x = a > b ? a : b; break;
    case NEG: x = -a; break;
    case ABS: x = a < 0 ? -a : a; break;
    case PLACE:
        x = shifted(a, i->shift, FLOOR) + m->place_offset;
        return x < 0 ? 0 : x > last ? last : x;
    case LOOKUP: {
        const value *ends = m->tables + i->table * (m->table_size + 1) + (a >> 15);
        x = ends[0] + ((ends[1] - ends[0]) * (a & 0x7fff) >> 15);
    }
    }
    if (i->op != DIV) x = shifted(x, i->shift, m->rounding);
    else if (b) x = shifted(a, i->shift, ZERO) / b;
    else x = a < 0 ? -top - 1 : top;
    if (x >= -top && x < top) return x;
    ++*saturations;
    return x < 0 ? -top : top - 1;
}
#else
static value compute(const machine *m, const instruction *i, double *largest)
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
    if (fabs(x) > *largest) *largest = fabs(x);
    return x;
}
#endif

static void perform(machine *m, int task)
{
    for (int k = m->tasks[task]; k < m->tasks[task + 1]; k++) {
        const instruction *i = m->code + k;
        m->memory[i->result] = i->op == MOVE ? m->memory[i->a] : compute(m, i, m->statistic + k);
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
