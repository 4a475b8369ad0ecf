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

/* One 16-bit digit of a long division by d, whose top bit is set (Knuth's algorithm D). */
GBAR_INLINE uint32_t digit(uint32_t *remainder, uint32_t next, uint32_t d)
{
    const uint32_t high = d >> 16, low = d & 0xffff;
    uint32_t q = *remainder / high, r = *remainder - q * high;
    while (r <= 0xffff && (q > 0xffff || q * low > (r << 16 | next))) q--, r += high;
    *remainder = (*remainder << 16 | next) - q * d;
    return q;
}

/* (high·2^32 + low) / d, or UINT32_MAX if that does not fit. It needs only a 32-bit divider. */
GBAR_SHARED uint32_t divide_long(uint32_t high, uint32_t low, uint32_t d)
{
    int zeros = 0;
    uint32_t q;
    if (high >= d) return UINT32_MAX;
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
#endif

/* x·2^left, saturated to a word of `bits`. */
GBAR_INLINE int32_t narrow(gbar_state *s, int32_t x, int left, int bits)
{
    const int room = bits - left;
    int32_t twice;
    if (room == 31 && GBAR_RARELY(add_overflows(x, x, &twice))) return saturate(s, x, bits);
    if (room < 31 && GBAR_RARELY(room > 0 ? differ(x >> ((room - 1) & 31), x >> 31) : x != 0))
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

/* a·b / 2^shift, rounded down, for operands of at most 31 bits and a shift of at least 16. */
#ifdef GBAR_HAS_FIXED_PRIMITIVES
GBAR_INLINE int32_t times(int32_t a, int32_t b, int shift)
{
    const halves p = short_product(a, b);
    if (shift > 32) return (p.high + (p.middle >> 16)) >> ((shift - 32) & 31);
    return (int32_t)(((uint32_t)p.high << ((32 - shift) & 31)) + (uint32_t)(p.middle >> ((shift - 16) & 31)));
}

GBAR_INLINE int32_t times_fit(gbar_state *s, int32_t a, int32_t b, int shift, int bits)
{
    const halves p = short_product(a, b);
    const int32_t top = p.high + (p.middle >> 16);
    const int room = bits + shift - 32; /* the bits that `top` may have */
    if (room < 1) return fit(s, product(a, b), shift, bits);
    if (room < 32 && GBAR_RARELY(differ(top >> ((room - 1) & 31), top >> 31))) return saturate(s, top, bits);
    return times(a, b, shift);
}
#else
GBAR_INLINE int32_t times(int32_t a, int32_t b, int shift) { return scale(product(a, b), shift); }
GBAR_INLINE int32_t times_fit(gbar_state *s, int32_t a, int32_t b, int shift, int bits)
{
    return fit(s, product(a, b), shift, bits);
}
#endif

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

/* Both in one test, where neither applies. */
GBAR_INLINE int32_t narrow_unsigned(gbar_state *s, int32_t x, int left, int bits)
{
    if (left == 0 && !GBAR_RARELY((uint32_t)x >> (bits - 1))) return x;
    return not_negative(s, narrow(s, x, left, bits));
}

GBAR_INLINE int32_t minimum(int32_t a, int32_t b) { return b < a ? b : a; }
GBAR_INLINE int32_t maximum(int32_t a, int32_t b) { return b > a ? b : a; }
GBAR_INLINE uint32_t absolute(int32_t a) { return a < 0 ? 0 - (uint32_t)a : (uint32_t)a; }
GBAR_INLINE int64_t magnitude(int32_t a) { return absolute(a); }

/* Where v / 2^shift falls in the tables. */
GBAR_INLINE int32_t place(int32_t v, int shift, int32_t offset, int32_t last)
{
    const int64_t x = shift < 0 ? v * (INT64_C(1) << (shift < -31 ? 31 : -shift)) : (int64_t)v >> shift;
    const uint32_t inside = (uint32_t)x + (uint32_t)offset;
    if (shift > 0 && !GBAR_RARELY(inside > (uint32_t)last)) return (int32_t)inside;
    return x < -offset ? 0 : x > last - offset ? last : (int32_t)x + offset;
}

/* a / d / 2^shift, rounded down, or else UINT32_MAX if that is no less. */
GBAR_INLINE uint32_t divide(uint32_t a, uint32_t d, int shift)
{
    const uint64_t n = shift < 0 ? (uint64_t)a << -shift : (uint64_t)a >> shift;
    if (GBAR_RARELY(shift < -32 && (uint64_t)a >> (shift < -32 ? 64 + shift : 0))) return UINT32_MAX;
    return divide_long((uint32_t)(n >> 32), (uint32_t)n, d);
}

/* a / b / 2^shift, rounded toward zero and saturated to a word of `bits`. */
GBAR_INLINE int32_t quotient(gbar_state *s, int32_t a, int32_t b, int shift, int bits)
{
    const int32_t sign = (a ^ b) >> 31;
    const uint32_t q = divide(absolute(a), absolute(b), shift);
    if (GBAR_RARELY(q > (UINT32_C(1) << (bits - 1)) - 1 - (uint32_t)sign)) return saturate(s, sign, bits);
    return (int32_t)((q ^ (uint32_t)sign) - (uint32_t)sign);
}

/* The same, where neither is negative. */
GBAR_INLINE int32_t ratio(gbar_state *s, int32_t a, int32_t b, int shift, int bits)
{
    const uint32_t q = divide((uint32_t)a, (uint32_t)b, shift);
    return GBAR_RARELY(q >> (bits - 1)) ? saturate(s, 0, bits) : (int32_t)q;
}
