/* The link's loops over bytes, for gbar_device/codec.py. Each returns a count of bytes. */
#include <stdint.h>

enum { MEASURE, ESCAPE, UNESCAPE, UNPACK };
enum { GROUP = 16, MARK = 0xDB }; /* as in gbar_core/wire.py */

/* What follows the mark in place of a byte, or 0 if the byte goes as it is. */
static inline uint8_t stand_in(uint8_t byte)
{
    if (byte > '\n') return byte == MARK ? 0xDD : 0;
    return byte == '\n' ? 0xDC : byte == 0x03 ? 0xDE : 0;
}

static intptr_t measure(const uint8_t *in, const uint8_t *end)
{
    intptr_t size = end - in;
    while (in < end) size += stand_in(*in++) != 0;
    return size;
}

static intptr_t escape(const uint8_t *in, const uint8_t *end, uint8_t *start)
{
    uint8_t *out = start;
    while (in < end) {
        const uint8_t byte = *in++, other = stand_in(byte);
        if (other) *out++ = MARK;
        *out++ = other ? other : byte;
    }
    return out - start;
}

/* It gives nothing if an escape is damaged. */
static intptr_t unescape(const uint8_t *in, const uint8_t *end, uint8_t *start)
{
    uint8_t *out = start;
    while (in < end) {
        uint8_t byte = *in++;
        if (byte == MARK) {
            if (in == end || *in < 0xDC || *in > 0xDE) return 0;
            byte = *in == 0xDD ? MARK : *in == 0xDC ? '\n' : 0x03;
            in++;
        }
        *out++ = byte;
    }
    return out - start;
}

/* Fill in the samples after the first in `words`. It gives the bytes read, or -1. */
static intptr_t unpack(const uint8_t *start, const uint8_t *end, uint32_t *words, uintptr_t inputs,
                       uintptr_t groups)
{
    const uint8_t *in = start;
    for (; groups; groups--, words += GROUP * inputs) {
        for (uintptr_t input = 0; input < inputs; input++) {
            if (in == end || *in > 32 || end - in <= *in * GROUP / 8) return -1;
            const uint32_t width = *in++, half = width ? 1u << (width - 1) : 0;
            const uint32_t mask = width ? 2 * half - 1 : 0;
            uint32_t *word = words + input;
            uint32_t byte = 0, bits = 0; /* the last byte read, and its top bits still unused */
            for (int k = 0; k < GROUP; k++, word += inputs) {
                uint32_t field = byte >> (8 - bits);
                for (; bits < width; bits += 8) field |= (byte = *in++) << bits;
                bits -= width;
                word[inputs] = *word + (field & mask) - half;
            }
        }
    }
    return in - start;
}

/* `run(job, in, size, out, inputs, groups)`, with MicroPython's small integers as in module.c. */
__attribute__((section(".entry"), used))
uintptr_t gbar_entry(void *self, uintptr_t n_args, uintptr_t n_kw, const uintptr_t *args)
{
    (void)self, (void)n_kw;
    if (n_args != 6 || !(args[1] & args[3] & 1)) return (uintptr_t)-1;
    const uintptr_t job = args[0] >> 1;
    const uint8_t *const in = (const uint8_t *)(args[1] >> 1), *const end = in + (args[2] >> 1);
    void *const out = (void *)(args[3] >> 1);
    const intptr_t size = job == MEASURE    ? measure(in, end)
                          : job == ESCAPE   ? escape(in, end, out)
                          : job == UNESCAPE ? unescape(in, end, out)
                                            : unpack(in, end, out, args[4] >> 1, args[5] >> 1);
    return (uintptr_t)size << 1 | 1;
}
