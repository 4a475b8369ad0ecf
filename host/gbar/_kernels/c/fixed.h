/* Fixed-point operations. Shifts and word lengths are constants at every call, so a compiler
 * reduces each to a few instructions. Signed right shifts are assumed to be arithmetic. */

/* The end of a word's range on the side of `sign`. */
GBAR_COLD int32_t saturate(gbar_state *s, int32_t sign, int bits)
{
    const int32_t top = (int32_t)((UINT32_C(1) << (bits - 1)) - 1);
    s->saturations += s->saturations < INT32_MAX;
    return sign < 0 ? -top - 1 : top;
}

/* x / 2^shift, rounded. */
GBAR_INLINE int64_t shrink(int64_t x, int shift)
{
    if (shift == 0) return x;
#if GBAR_ROUNDING == GBAR_NEAREST
    return (x >> shift) + ((x >> (shift - 1)) & 1);
#elif GBAR_ROUNDING == GBAR_ZERO
    return (x + (x < 0 ? (INT64_C(1) << shift) - 1 : 0)) >> shift;
#else
    return x >> shift;
#endif
}

/* x / 2^shift, known to fit a word. The shift may be negative. */
GBAR_INLINE int32_t scale(int64_t x, int shift)
{
    return (int32_t)(shift < 0 ? x * (INT64_C(1) << -shift) : shrink(x, shift));
}

#ifndef GBAR_HAS_FIXED_PRIMITIVES
GBAR_INLINE int64_t product(int32_t a, int32_t b) { return (int64_t)a * b; }
GBAR_INLINE uint32_t divide_words(uint32_t n, uint32_t d) { return n / d; }
GBAR_INLINE int differ(int32_t a, int32_t b) { return a != b; }
GBAR_INLINE int add_overflows(int32_t a, int32_t b, int32_t *sum)
{
    *sum = (int32_t)((uint32_t)a + (uint32_t)b);
    return ((a ^ *sum) & (b ^ *sum)) < 0;
}
GBAR_INLINE int sub_overflows(int32_t a, int32_t b, int32_t *difference)
{
    *difference = (int32_t)((uint32_t)a - (uint32_t)b);
    return ((a ^ *difference) & (a ^ b)) < 0;
}
#endif

/* x·2^left, saturated to a word of `bits`. */
GBAR_INLINE int32_t narrow(gbar_state *s, int32_t x, int left, int bits)
{
    const int room = bits - left;
    if (room < 32 && GBAR_RARELY(room > 0 ? differ(x >> ((room - 1) & 31), x >> 31) : x != 0))
        return saturate(s, x, bits);
    return room > 0 ? (int32_t)((uint32_t)x << (left & 31)) : 0;
}

/* x / 2^shift, rounded and saturated to a word of `bits`. The shift may be negative. */
GBAR_INLINE int32_t fit(gbar_state *s, int64_t x, int shift, int bits)
{
    const int64_t y = shrink(x, shift < 0 ? 0 : shift);
    const int32_t high = (int32_t)(y >> 32), low = (int32_t)y;
    if (GBAR_RARELY(differ(high, low >> 31))) return saturate(s, high, bits);
    return narrow(s, low, shift < 0 ? -shift : 0, bits);
}

GBAR_INLINE int32_t add(gbar_state *s, int32_t a, int32_t b, int left, int bits)
{
    int32_t x;
    return GBAR_RARELY(add_overflows(a, b, &x)) ? saturate(s, ~x, bits) : narrow(s, x, left, bits);
}

GBAR_INLINE int32_t sub(gbar_state *s, int32_t a, int32_t b, int left, int bits)
{
    int32_t x;
    return GBAR_RARELY(sub_overflows(a, b, &x)) ? saturate(s, ~x, bits) : narrow(s, x, left, bits);
}

/* For an unsigned signal, which is computed as a signed one of one more bit. */
GBAR_INLINE int32_t not_negative(gbar_state *s, int32_t x)
{
    return GBAR_RARELY(x < 0) ? saturate(s, 0, 1) : x;
}

GBAR_INLINE int32_t minimum(int32_t a, int32_t b) { return b < a ? b : a; }
GBAR_INLINE int32_t maximum(int32_t a, int32_t b) { return b > a ? b : a; }
GBAR_INLINE int64_t magnitude(int32_t a) { return a < 0 ? -(int64_t)a : a; }

/* Where v / 2^shift falls in the tables. */
GBAR_INLINE int32_t place(int32_t v, int shift, int32_t offset, int32_t last)
{
    const int64_t x = shift < 0 ? v * (INT64_C(1) << (shift < -31 ? 31 : -shift)) : (int64_t)v >> shift;
    return x < -offset ? 0 : x > last - offset ? last : (int32_t)x + offset;
}

/* One 16-bit digit of a long division by d, whose top bit is set (Knuth's algorithm D). */
GBAR_INLINE uint32_t digit(uint32_t *remainder, uint32_t next, uint32_t d)
{
    const uint32_t high = d >> 16, low = d & 0xffff;
    uint32_t q = divide_words(*remainder, high), r = *remainder - q * high;
    while (r <= 0xffff && (q > 0xffff || q * low > (r << 16 | next))) q--, r += high;
    *remainder = (*remainder << 16 | next) - q * d;
    return q;
}

/* (high·2^32 + low) / d, for high < d. It needs only a 32-bit divider. */
GBAR_SHARED uint32_t divide_long(uint32_t high, uint32_t low, uint32_t d)
{
    int zeros = 0;
    uint32_t q;
    if (!(d >> 16)) d <<= 16, zeros += 16;
    if (!(d >> 24)) d <<= 8, zeros += 8;
    if (!(d >> 28)) d <<= 4, zeros += 4;
    if (!(d >> 30)) d <<= 2, zeros += 2;
    if (!(d >> 31)) d <<= 1, zeros += 1;
    high = high << zeros | (low >> 1) >> (31 - zeros);
    low <<= zeros;
    q = digit(&high, low >> 16, d) << 16;
    return q | digit(&high, low & 0xffff, d);
}

/* a / b / 2^shift, rounded toward zero and saturated to a word of `bits`. */
GBAR_INLINE int32_t quotient(gbar_state *s, int32_t a, int32_t b, int shift, int bits)
{
    const int negative = (a < 0) != (b < 0);
    const uint32_t d = (uint32_t)magnitude(b), top = (UINT32_C(1) << (bits - 1)) - !negative;
    uint64_t n = (uint32_t)magnitude(a);
    uint32_t q;
    if (GBAR_RARELY(shift < -32 && n >> (shift < -32 ? 64 + shift : 0))) return saturate(s, -negative, bits);
    n = shift < 0 ? n << -shift : n >> shift;
    if (GBAR_RARELY((uint32_t)(n >> 32) >= d)) return saturate(s, -negative, bits);
    q = divide_long((uint32_t)(n >> 32), (uint32_t)n, d);
    if (GBAR_RARELY(q > top)) return saturate(s, -negative, bits);
    return negative ? (int32_t)(-(int64_t)q) : (int32_t)q;
}
