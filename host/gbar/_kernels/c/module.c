/* `run(state, samples, rows, count)`, as MicroPython calls a viper function. The arguments and
 * the result are small integers, which MicroPython holds shifted left with the low bit set. */
__attribute__((section(".entry"), used))
uintptr_t gbar_entry(void *self, uintptr_t n_args, uintptr_t n_kw, const uintptr_t *args)
{
    (void)self, (void)n_kw;
    if (n_args != 4 || !(args[0] & args[1] & args[2] & args[3] & 1)) return (uintptr_t)-1;
#ifdef GBAR_HAS_SETUP
    gbar_setup();
#endif
    const int32_t rows = gbar_run((gbar_state *)(args[0] >> 1), (const gbar_word *)(args[1] >> 1),
                                  (gbar_word *)(args[2] >> 1), (int32_t)(args[3] >> 1));
    return (uintptr_t)rows << 1 | 1;
}
