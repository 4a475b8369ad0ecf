/* Conductance-based networks under the adaptive Dormand-Prince 5(4) method.
 * The state is every voltage, then every gate, then every compartment's voltage.
 * A model arrives as tables, so one build serves all. */
#include <math.h>
#include <stdint.h>
#include <string.h>

enum { CONSTANT, EXPONENTIAL, SIGMOID, LINEAR_EXPONENTIAL, BELL };

/* A BELL gate has rho, kappa, tau_min in `opening`, and zeta, chi, tau_max in `closing`. */
typedef struct { double form, midpoint, scale, rate; } curve;
typedef struct { curve opening, closing; double source, current, power; } gate;
typedef struct { double g, reversal, neuron; } current;
typedef struct { double g, tau, neuron; } compartment;
typedef struct { double resistance, keep, u; } electrode; /* u: the current, after the low-pass */
typedef struct {
    const double *c;
    current *currents;
    const gate *gates;
    const compartment *compartments;
    electrode *electrodes;
    double *x, *work; /* work: 8 states, then a word for each current */
    double step, tolerance;
    int32_t n_neurons, n_currents, n_gates, n_compartments;
} network;

static double rate(const curve *r, double v)
{
    const double x = (v - r->midpoint) / r->scale;
    switch ((int)r->form) {
    case EXPONENTIAL: return r->rate * exp(x);
    case SIGMOID: return r->rate / (1 + exp(-x));
    case LINEAR_EXPONENTIAL: return r->rate * (x == 0 ? 1 : x / -expm1(-x));
    default: return r->rate;
    }
}

/* The gate obeys dw/dt = *gain - speed·w. Return the speed. */
static double kinetics(const gate *g, double v, double *gain)
{
    const curve *a = &g->opening, *b = &g->closing;
    if (a->form != BELL) return (*gain = rate(a, v)) + rate(b, v);
    const double z = (v - b->midpoint) / b->scale;
    const double speed = 1 / (a->rate + (b->rate - a->rate) * exp(-z * z));
    *gain = speed / (1 + exp((a->midpoint - v) / a->scale));
    return speed;
}

/* Each current, in the state x. */
static const double *currents(const network *n, const double *x)
{
    double *flow = n->work + 8 * (n->n_neurons + n->n_gates + n->n_compartments);
    for (int i = 0; i < n->n_currents; i++)
        flow[i] = n->currents[i].g * (x[(int)n->currents[i].neuron] - n->currents[i].reversal);
    for (int i = 0; i < n->n_gates; i++)
        for (int p = 0; p < n->gates[i].power; p++) flow[(int)n->gates[i].current] *= x[n->n_neurons + i];
    return flow;
}

static void derivative(const network *n, const double *x, const double *u, double *dx)
{
    const double *flow = currents(n, x);
    for (int i = 0; i < n->n_neurons; i++) dx[i] = u[i];
    for (int i = 0; i < n->n_currents; i++) dx[(int)n->currents[i].neuron] -= flow[i];
    for (int i = 0, k = n->n_neurons + n->n_gates; i < n->n_compartments; i++, k++) {
        const compartment *d = n->compartments + i;
        dx[(int)d->neuron] += d->g * (x[k] - x[(int)d->neuron]);
        dx[k] = (x[(int)d->neuron] - x[k]) / d->tau;
    }
    for (int i = 0; i < n->n_neurons; i++) dx[i] /= n->c[i];
    for (int i = 0, k = n->n_neurons; i < n->n_gates; i++, k++) {
        double gain, speed = kinetics(n->gates + i, x[(int)n->gates[i].source], &gain);
        dx[k] = gain - speed * x[k];
    }
}

static const double A[6][6] = {
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
};
static const double ERROR[7] = {
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40,
};

/* Cross one sample of length h. Return 0 if the equations are too stiff, or have blown up. */
static int cross(network *n, const double *u, double h)
{
    const int size = n->n_neurons + n->n_gates + n->n_compartments;
    double *k = n->work, *trial = n->work + 7 * size;
    derivative(n, n->x, u, k);
    for (int tries = 0; tries < 5000; tries++) {
        const double dt = h / ceil(h / n->step);
        double error = 0;
        for (int stage = 0; stage < 6; stage++) {
            for (int i = 0; i < size; i++) {
                double slope = 0;
                for (int j = 0; j <= stage; j++) slope += A[stage][j] * k[j * size + i];
                trial[i] = n->x[i] + dt * slope;
            }
            derivative(n, trial, u, k + (stage + 1) * size);
        }
        for (int i = 0; i < size; i++) {
            double slope = 0;
            for (int j = 0; j < 7; j++) slope += ERROR[j] * k[j * size + i];
            const double relative = fabs(dt * slope) / (n->tolerance * (1 + fabs(n->x[i])));
            error = isnan(relative) ? INFINITY : fmax(error, relative);
        }
        n->step = dt * fmin(5, fmax(0.2, 0.9 * pow(error + 1e-30, -0.2)));
        if (error > 1) continue;
        memcpy(n->x, trial, size * sizeof *trial);
        memcpy(k, k + 6 * size, size * sizeof *k);
        if (dt == h) return 1;
        h -= dt;
    }
    return 0;
}

/* For each sample: record v, set the `varied` currents' conductances from g, and apply u.
 * Return the number of samples crossed. */
int32_t advance(network *n, const double *u, double *v, int32_t count, double h,
                const int32_t *varied, const double *g, int32_t n_varied)
{
    for (int32_t k = 0; k < count; k++, u += n->n_neurons, v += n->n_neurons) {
        for (int i = 0; i < n->n_neurons; i++) {
            electrode *e = n->electrodes + i;
            v[i] = n->x[i] + e->resistance * e->u;
            e->u = u[i] + e->keep * (e->u - u[i]);
        }
        for (int i = 0; i < n_varied; i++) n->currents[varied[i]].g = *g++;
        if (!cross(n, u, h)) return k;
    }
    return count;
}

/* Clamp the voltages to each row of v in turn, and add up the size of each current. */
void follow(network *n, const double *v, int32_t count, double h, double *sizes)
{
    for (; count > 0; count--, v += n->n_neurons) {
        for (int i = 0, k = n->n_neurons; i < n->n_gates; i++, k++) {
            const int source = (int)n->gates[i].source;
            double gain, speed = kinetics(n->gates + i, (n->x[source] + v[source]) / 2, &gain);
            n->x[k] -= (gain / speed - n->x[k]) * expm1(-h * speed);
        }
        for (int i = 0, k = n->n_neurons + n->n_gates; i < n->n_compartments; i++, k++) {
            const int soma = (int)n->compartments[i].neuron;
            n->x[k] -= ((n->x[soma] + v[soma]) / 2 - n->x[k]) * expm1(-h / n->compartments[i].tau);
        }
        memcpy(n->x, v, n->n_neurons * sizeof *v);
        const double *flow = currents(n, n->x);
        for (int i = 0; i < n->n_currents; i++) sizes[i] += fabs(flow[i]);
    }
}
