#ifdef __GNUC__
#define GBAR_INLINE static inline __attribute__((always_inline, unused))
#define GBAR_SHARED static __attribute__((noinline, unused))
#define GBAR_COLD static __attribute__((noinline, cold, unused))
#define GBAR_RARELY(x) __builtin_expect(!!(x), 0)
#else
#define GBAR_INLINE static inline
#define GBAR_SHARED static
#define GBAR_COLD static
#define GBAR_RARELY(x) (x)
#endif
