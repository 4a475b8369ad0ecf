/* Primitives for the RP2040's Cortex-M0+, which has no FPU and no long multiply. */

#define GBAR_HAS_FIXED_PRIMITIVES
#define add_overflows(a, b, x) __builtin_add_overflow(a, b, x)
#define sub_overflows(a, b, x) __builtin_sub_overflow(a, b, x)

/* Hiding where a value came from keeps the compiler from turning this into a 64-bit range check. */
GBAR_INLINE int differ(int32_t a, int32_t b)
{
    __asm__("" : "+l"(a));
    return a != b;
}

GBAR_INLINE int64_t product(int32_t a, int32_t b)
{
    const int32_t ah = a >> 16, bh = b >> 16;
    const uint32_t al = a & 0xffff, bl = b & 0xffff;
    const int32_t first = ah * (int32_t)bl + (int32_t)(al * bl >> 16);
    const int32_t second = bh * (int32_t)al + (first & 0xffff);
    const int32_t high = ah * bh + (first >> 16) + (second >> 16);
    return (int64_t)((uint64_t)(uint32_t)high << 32 | (uint32_t)a * (uint32_t)b);
}

/* The SIO's divider. Code that calls a kernel from an interrupt must save and restore it. */
GBAR_INLINE uint32_t divide_words(uint32_t n, uint32_t d)
{
    volatile uint32_t *const sio = (volatile uint32_t *)0xd0000000;
    sio[0x60 / 4] = n;
    sio[0x64 / 4] = d;
    __asm__ volatile("b 1f\n1: b 1f\n1: b 1f\n1: b 1f\n1:"); /* it takes 8 cycles */
    return sio[0x70 / 4];
}
