enum { STEEP, GENTLE }; /* a gentle table changes by less than 2^16 in each segment */

/* A table at `place`: a segment number, then 15 bits of the way along that segment. */
GBAR_INLINE int32_t interpolate(int table, int32_t place, int slope)
{
    const int32_t *ends = tables + (place >> 15) * TABLES + table;
    const int32_t rise = ends[TABLES] - ends[0], along = place & 0x7fff;
    if (slope == GENTLE) return ends[0] + ((rise * along) >> 15);
#ifdef GBAR_HAS_LONG_MULTIPLY
    const int64_t scaled = (int64_t)rise * (along << 16);
    return ends[0] + (int32_t)((uint32_t)(scaled >> 32) * 2 + ((uint32_t)scaled >> 31));
#else
    return ends[0] + (rise >> 15) * along + (((rise & 0x7fff) * along) >> 15);
#endif
}
