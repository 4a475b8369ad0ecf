/* A table at `place`: a segment number, then 15 bits of the way along that segment. */
GBAR_INLINE int32_t interpolate(const int32_t *table, int32_t place)
{
    const int32_t *ends = table + (place >> 15);
    const int32_t rise = ends[1] - ends[0], along = place & 0x7fff;
    return ends[0] + (rise >> 15) * along + (((rise & 0x7fff) * along) >> 15);
}
