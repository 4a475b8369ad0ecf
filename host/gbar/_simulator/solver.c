/* Adaptive steps through equations.c: explicit ones, and implicit ones where those would be held
 * back by a fast state rather than by accuracy. `work` holds 10 states: 7 slopes, the trial, the
 * speeds and a spare. */

/* In time constants of the fastest state: a sample, and a step, that call for the implicit method. */
static const double STIFF_SAMPLE = 20, STIFF_STEP = 2.5;

/* Dormand and Prince's 5(4) pair. */
static const double EXPLICIT[6][6] = {
    {1. / 5},
    {3. / 40, 9. / 40},
    {44. / 45, -56. / 15, 32. / 9},
    {19372. / 6561, -25360. / 2187, 64448. / 6561, -212. / 729},
    {9017. / 3168, -355. / 33, 46732. / 5247, 49. / 176, -5103. / 18656},
    {35. / 384, 0, 500. / 1113, 125. / 192, -2187. / 6784, 11. / 84},
};
static const double EXPLICIT_ERROR[7] = {
    71. / 57600, 0, -71. / 16695, 71. / 1920, -17253. / 339200, 22. / 525, -1. / 40,
};

/* Hairer and Wanner's L-stable SDIRK 4(3) pair, without its diagonal. */
static const double DIAGONAL = 1. / 4;
static const double IMPLICIT[5][4] = {
    {0},
    {1. / 2},
    {17. / 50, -1. / 25},
    {371. / 1360, -137. / 2720, 15. / 544},
    {25. / 24, -49. / 48, 125. / 16, -85. / 12},
};
static const double IMPLICIT_ERROR[5] = {-3. / 16, -27. / 32, 25. / 32, 0, 1. / 4};

/* State i's share of a sum of slopes. */
static inline double mixed(const double *weights, int count, const double *k, int size, int i)
{
    double slope = 0;
    for (int j = 0; j < count; j++) slope += weights[j] * k[j * size + i];
    return slope;
}

/* The larger of `error` and a change in state i, in tolerances. */
static inline double worst(const network *n, double error, double change, int i)
{
    const double relative = fabs(change) / (n->tolerance * (1 + fabs(n->x[i])));
    return isnan(relative) ? INFINITY : relative > error ? relative : error;
}

/* Each kind of step starts from the first slope, leaves the trial and its slope in the last, and
 * returns its error. */
static double explicit_step(const network *n, const double *u, double dt)
{
    const int size = n->size;
    double *k = n->work, *trial = k + 7 * size, *speed = trial + size, error = 0;
    for (int stage = 1; stage < 7; stage++) {
        for (int i = 0; i < size; i++)
            trial[i] = n->x[i] + dt * mixed(EXPLICIT[stage - 1], stage, k, size, i);
        derivative(n, trial, u, k + stage * size, speed);
    }
    for (int i = 0; i < size; i++)
        error = worst(n, error, dt * mixed(EXPLICIT_ERROR, 7, k, size, i), i);
    return error;
}

/* Every state's equation is linear in that state, so Newton's method needs only their speeds. */
static double implicit_step(const network *n, const double *u, double dt)
{
    const int size = n->size;
    const double a = DIAGONAL * dt;
    double *k = n->work + size, *slope = k + 5 * size, *trial = slope + size, error = 0;
    double *speed = trial + size, *base = speed + size;
    for (int stage = 0; stage < 5; stage++) {
        for (int i = 0; i < size; i++) {
            base[i] = n->x[i] + dt * mixed(IMPLICIT[stage], stage, k, size, i);
            trial[i] = stage ? base[i] + a * k[(stage - 1) * size + i] : base[i];
        }
        for (double change = INFINITY, rounds = 0; change > 0.01; rounds++) {
            if (rounds == 16) return INFINITY;
            derivative(n, trial, u, slope, speed);
            change = 0;
            for (int i = 0; i < size; i++) {
                const double move = (base[i] + a * slope[i] - trial[i]) / (1 + a * speed[i]);
                trial[i] += move;
                change = worst(n, change, move, i);
            }
        }
        for (int i = 0; i < size; i++) k[stage * size + i] = (trial[i] - base[i]) / a;
    }
    for (int i = 0; i < size; i++)
        error = worst(n, error, dt * mixed(IMPLICIT_ERROR, 5, k, size, i) / (1 + a * speed[i]), i);
    derivative(n, trial, u, slope, speed);
    return error;
}

static double fastest(const double *speed, int size)
{
    double most = 0;
    for (int i = 0; i < size; i++) most = speed[i] > most ? speed[i] : most;
    return most;
}

/* Cross one sample of length h. Return 0 if the equations have blown up. */
static int cross(network *n, const double *u, double h)
{
    const int size = n->size;
    double *k = n->work, *trial = k + 7 * size, *speed = trial + size;
    derivative(n, n->x, u, k, speed);
    double limit = fastest(speed, size), left = h;
    for (double tries = 5000 * (1 + h); tries > 0; tries--) {
        const double dt = left / ceil(left / n->step);
        const int stiff = h * limit > STIFF_SAMPLE && dt * limit > STIFF_STEP;
        const double error = (stiff ? implicit_step : explicit_step)(n, u, dt);
        n->step = dt * fmin(5, fmax(0.2, 0.9 * pow(error + 1e-30, stiff ? -0.25 : -0.2)));
        if (error > 1) continue;
        memcpy(n->x, trial, size * sizeof *trial);
        if (dt == left) return 1;
        memcpy(k, k + 6 * size, size * sizeof *k);
        limit = fastest(speed, size);
        left -= dt;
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
    double *slope = n->work, *speed = slope + n->size;
    for (; count > 0; count--, v += n->n_neurons) {
        for (int i = 0; i < n->n_neurons; i++) n->x[i] = (n->x[i] + v[i]) / 2;
        derivative(n, n->x, v, slope, speed); /* the voltages' own slopes go unused */
        for (int i = n->n_neurons; i < n->size; i++)
            if (speed[i] > 0) n->x[i] -= slope[i] / speed[i] * expm1(-h * speed[i]);
        memcpy(n->x, v, n->n_neurons * sizeof *v);
        currents(n, n->x);
        for (int i = 0; i < n->n_currents; i++) sizes[i] += fabs(n->flows[i]);
    }
}
