/* The RP2040's live loop. The ADC runs free, so hardware sets the instant of every sample, and
 * each conversion raises this interrupt, which has the highest priority. It first writes the output
 * computed from the sample before, so the delay is one sample however long the step takes.
 * Register addresses and fields are from the RP2040 datasheet. */

#define REGISTER(address) (*(volatile uint32_t *)(address))
#define ADC_CS REGISTER(0x4004c000)
#define ADC_FCS REGISTER(0x4004c008)
#define ADC_FIFO REGISTER(0x4004c00c)
#define ADC_DIV REGISTER(0x4004c010)
#define ADC_INTE REGISTER(0x4004c018)
#define PSM_WDSEL REGISTER(0x40010008)
#define TIMER_US REGISTER(0x40054028)
#define WATCHDOG_CTRL REGISTER(0x40058000)
#define WATCHDOG_LOAD REGISTER(0x40058004)
#define GPIO_OUT_SET REGISTER(0xd0000014)
#define GPIO_OUT_CLR REGISTER(0xd0000018)
#define DIVIDER(i) REGISTER(0xd0000060 + 4 * (i))
#define NVIC_ISER REGISTER(0xe000e100)
#define NVIC_ICER REGISTER(0xe000e180)
#define NVIC_ICPR REGISTER(0xe000e280)
#define NVIC_IPR5 REGISTER(0xe000e414)
#define VTOR REGISTER(0xe000ed08)

enum { ADC_IRQ = 22, ADC_EN = 1, ADC_START_MANY = 1 << 3, ADC_READY = 1 << 8, FIFO_EMPTY = 1 << 8 };
enum { FIFO_ON = 1 | 1 << 24 | 3 << 10 }; /* enabled; interrupt at one entry; clear both flags */
enum { WATCHDOG_ENABLE = 1 << 30, ALL_BUT_OSCILLATORS = 0x1fffc };
enum { WATCHDOG_TICKS = 2 * WATCHDOG_US }; /* it counts twice a microsecond (erratum E1) */

typedef struct {
    volatile rig_block *block;
    gbar_state *state;
    int32_t *ring;
    const int16_t *wave;
} rig_buffers;

static volatile struct {
    rig_buffers at;
    int32_t running, code, railed, strain, wave_point, wave_age;
    uint32_t noise, last_us, old_vector;
} live __attribute__((section(".live")));

static void halt(int32_t fault)
{
    NVIC_ICER = 1u << ADC_IRQ;
    if (!live.running) return;
    GPIO_OUT_CLR = 1u << ENABLE_PIN;
    WRITE_OUTPUT(ZERO_CODE);
    live.running = 0;
    live.at.block->fault = fault;
    ADC_CS = ADC_EN;
    ADC_INTE = 0;
    ADC_FCS = 0;
    WATCHDOG_CTRL &= ~WATCHDOG_ENABLE;
    REGISTER(VTOR + 4 * (16 + ADC_IRQ)) = live.old_vector;
}

GBAR_INLINE int32_t next_noise(void)
{
    const uint32_t bit = live.noise & 1;
    live.noise = live.noise >> 1 ^ (bit ? NOISE_TAPS : 0);
    return 2 * (int32_t)bit - 1;
}

GBAR_INLINE int32_t next_wave(void)
{
    const int32_t value = live.at.wave[live.wave_point];
    if (++live.wave_age < WAVE_HOLD) return value;
    live.wave_age = 0;
    if (++live.wave_point == WAVE_POINTS) live.wave_point = 0;
    return value;
}

/* Step the kernel, queue any row, and return a fault or RUNNING. */
static int32_t take(int32_t reading)
{
    volatile rig_block *const block = live.at.block;
    gbar_state *const s = live.at.state;
    live.railed = reading < RAIL_CODES || reading >= ADC_LEVELS - RAIL_CODES ? live.railed + 1 : 0;
    if (live.railed >= RAIL_SAMPLES) return RAILED;
    if (PATIENCE && ++block->silence > PATIENCE) return HOST_LOST;

    gbar_word sample[GBAR_INPUTS];
    FILL_SAMPLE
    int32_t *const row = live.at.ring + block->head * (1 + GBAR_OUTPUTS);
    row[0] = (block->samples + 1) & SAMPLES_MASK;
    block->samples = row[0];
    if (gbar_run(s, sample, (gbar_word *)(row + 1), 1)) {
        const int32_t following = block->head + 1 < RING_ROWS ? block->head + 1 : 0;
        __asm__ volatile("" ::: "memory"); /* the row is whole before the head moves */
        if (following == block->tail) block->dropped++;
        else block->head = following;
    }
    if (ANY_ESTIMATE_BAD) return BAD_ESTIMATE;
    const int32_t code = COMMAND;
    live.code = code < LOWEST_CODE ? LOWEST_CODE : code > HIGHEST_CODE ? HIGHEST_CODE : code;
    return RUNNING;
}

static void account(uint32_t began_us, int late)
{
    volatile rig_block *const block = live.at.block;
    const int32_t gap_us = (int32_t)(began_us - live.last_us), busy_us = (int32_t)(TIMER_US - began_us);
    live.last_us = began_us;
    if (block->samples > 1 && gap_us < block->shortest_us) block->shortest_us = gap_us;
    if (block->samples > 1 && gap_us > block->longest_us) block->longest_us = gap_us;
    if (busy_us > block->busiest_us) block->busiest_us = busy_us;
    block->overruns += late;
    live.strain += late ? OVERRUN_STRAIN : -(live.strain > 0);
}

__attribute__((used)) static void on_sample(void)
{
    int32_t reading = 0, waiting = 0;
    while (!(ADC_FCS & FIFO_EMPTY)) reading = ADC_FIFO & 0xfff, waiting++; /* keep the newest */
    ADC_FCS = FIFO_ON;
    if (!waiting) return;
    WRITE_OUTPUT(live.code);
    const uint32_t began_us = TIMER_US;
    WATCHDOG_LOAD = WATCHDOG_TICKS;

    /* The interrupted code may be in mid-division. */
    const uint32_t dividend = DIVIDER(0), divisor = DIVIDER(1), remainder = DIVIDER(5), quotient = DIVIDER(4);
    int32_t fault = take(reading);
    DIVIDER(0) = dividend, DIVIDER(1) = divisor, DIVIDER(5) = remainder, DIVIDER(4) = quotient;

    account(began_us, waiting > 1 || !(ADC_FCS & FIFO_EMPTY));
    if (live.strain > MOST_STRAIN) fault = OVERRAN;
    if (fault) halt(fault);
}

/* The chip does not need this jump. The emulator does: it enters a handler with an odd program
 * counter, which would misplace everything that is addressed relative to it. */
__attribute__((naked)) static void on_interrupt(void)
{
    __asm__("adr r0, 1f\n adds r0, #1\n bx r0\n .balign 4\n"
            "1: push {r4, lr}\n bl on_sample\n pop {r4, pc}");
}

static void begin(const rig_buffers *buffers)
{
    live.at.block = buffers->block, live.at.state = buffers->state;
    live.at.ring = buffers->ring, live.at.wave = buffers->wave;
    live.railed = live.strain = live.wave_point = live.wave_age = 0;
    live.code = ZERO_CODE, live.noise = SEED, live.running = 1;
    WRITE_OUTPUT(ZERO_CODE);

    ADC_CS = ADC_EN; /* input 0 */
    while (!(ADC_CS & ADC_READY)) continue;
    ADC_FCS = FIFO_ON;
    while (!(ADC_FCS & FIFO_EMPTY)) (void)ADC_FIFO;
    ADC_DIV = ADC_DIVIDER;
    ADC_INTE = 1;
    live.old_vector = REGISTER(VTOR + 4 * (16 + ADC_IRQ));
    REGISTER(VTOR + 4 * (16 + ADC_IRQ)) = (uint32_t)on_interrupt;
    NVIC_IPR5 &= ~(0xffu << 8 * (ADC_IRQ % 4));
    NVIC_ICPR = 1u << ADC_IRQ;
    NVIC_ISER = 1u << ADC_IRQ;

    PSM_WDSEL = ALL_BUT_OSCILLATORS;
    WATCHDOG_LOAD = WATCHDOG_TICKS;
    WATCHDOG_CTRL |= WATCHDOG_ENABLE;
    GPIO_OUT_SET = 1u << ENABLE_PIN;
    ADC_CS = ADC_EN | ADC_START_MANY;
}

/* `run(address of the buffers)` starts the loop and `run(0)` stops it, called as in module.c. */
__attribute__((section(".entry"), used))
uintptr_t gbar_entry(void *self, uintptr_t n_args, uintptr_t n_kw, const uintptr_t *args)
{
    (void)self, (void)n_kw;
    if (n_args != 1) return (uintptr_t)-1;
    halt(STOPPED);
#ifdef GBAR_HAS_SETUP
    gbar_setup();
#endif
    if (args[0] >> 1) begin((const rig_buffers *)(args[0] >> 1));
    return 1;
}
