#ifndef GBAR_HAS_FLOAT_PRIMITIVES
GBAR_INLINE gbar_word minimum(gbar_word a, gbar_word b) { return b < a ? b : a; }
GBAR_INLINE gbar_word maximum(gbar_word a, gbar_word b) { return b > a ? b : a; }
GBAR_INLINE gbar_word magnitude(gbar_word x) { return x < 0 ? -x : x; }
GBAR_INLINE gbar_word times_power(gbar_word x, int n, gbar_word power) { return (void)n, x * power; }
#endif

#if !defined(GBAR_HAS_FLOAT_PRIMITIVES) && !defined(GBAR_HAS_CONVERSIONS)
/* x·2^fraction, rounded down. */
GBAR_INLINE int32_t to_fixed(gbar_word x, int fraction)
{
    const gbar_word scaled = x * (gbar_word)(INT32_C(1) << fraction);
    const int32_t whole = (int32_t)scaled;
    return whole - ((gbar_word)whole > scaled);
}

/* x / 2^fraction. */
GBAR_INLINE gbar_word from_fixed(int32_t x, int fraction)
{
    return (gbar_word)x * (1 / (gbar_word)(INT64_C(1) << fraction));
}
#endif
