int32_t gbar_run(gbar_state *s, const gbar_word *samples, gbar_word *rows, int32_t count)
{
    int32_t written = 0;
    for (; count > 0; count--, samples += GBAR_INPUTS) {
        if (GBAR_RARELY(s->fresh)) {
            s->fresh = 0;
            start(s, samples);
        } else {
            predict(s, samples);
        }
        adapt(s);
        if (--s->countdown <= 0) {
            s->countdown = s->every;
            report(s, rows + GBAR_OUTPUTS * written++);
        }
    }
    return written;
}
