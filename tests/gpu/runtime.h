/* What translated PTX runs on. Device addresses are not host addresses: each names an allocation and an offset,
   so every access is checked, and a host pointer is never valid. */
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <string.h>

typedef float f32; typedef double f64; typedef uint8_t pred;
typedef uint8_t u8; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef u8 b8; typedef u16 b16; typedef u32 b32; typedef u64 b64;

enum { GLOBAL = 0xD, LOCAL = 0xA, PARAM = 0xB, GENERIC = 0 };
enum { OUTSIDE = 1, MISALIGNED = 2, TRAP = 3 };
#define SLOT_SHIFT 36
#define SLOTS (1 << 20)
#define LOCAL_WINDOW ((u64)LOCAL << 60)

typedef struct { u8 *base; u64 size; } Allocation;
typedef struct {
    Allocation *allocations;
    u8 *params;
    u64 params_size, sloppy, profile;
    u64 fault, fault_address, fault_line;
    u64 instructions, warp_instructions, global_bytes, local_bytes;
} Launch;
typedef struct { Launch *launch; u8 *local; u64 local_size; jmp_buf escape; } Thread;

static void __attribute__((noreturn)) fault(Thread *t, int kind, u64 address, int line) {
    t->launch->fault = kind, t->launch->fault_address = address, t->launch->fault_line = line;
    _longjmp(t->escape, 1);
}

static __attribute__((noinline, optimize("O2"))) void *at(Thread *t, int space, u64 address, u64 size, int line) {
    u64 offset = address, limit = 0;
    u8 *base = 0;
    if (space == GENERIC) {
        space = address >> 60 == LOCAL ? LOCAL : GLOBAL;
        if (space == LOCAL) offset -= LOCAL_WINDOW;
    }
    if (space == LOCAL) base = t->local, limit = t->local_size, t->launch->local_bytes += size;
    else if (space == PARAM) base = t->launch->params, limit = t->launch->params_size;
    else if (address >> 56 == GLOBAL << 4) {
        Allocation *found = t->launch->allocations + (address >> SLOT_SHIFT) % SLOTS;
        base = found->base, limit = found->size, offset = address % (1ull << SLOT_SHIFT);
        t->launch->global_bytes += size;
    }
    if (offset >= limit || size > limit - offset) fault(t, OUTSIDE, address, line);
    if (offset & (size - 1)) fault(t, MISALIGNED, address, line);
    return base + offset;
}

#define FAST static __attribute__((optimize("O2"), unused))
#define BITS(from, to) FAST to from##_as_##to(from x) { to y; memcpy(&y, &x, sizeof y); return y; }
BITS(f32, b32) BITS(b32, f32) BITS(f64, b64) BITS(b64, f64)

/* An approximate instruction may be an ulp off, unless its result is a round number. */
FAST f32 approximate(Thread *t, f32 x) {
    b32 bits = f32_as_b32(x);
    return t->launch->sloppy && bits & 0xFF ? b32_as_f32(bits ^ 1) : x;
}

/* Conversions to integers saturate, and take NaN to zero. */
#define SATURATE(type, low, high) \
    FAST type to_##type(f64 x) { return x != x ? 0 : x <= (f64)low ? low : x >= (f64)high ? high : (type)x; }
SATURATE(s32, INT32_MIN, INT32_MAX) SATURATE(u32, 0, UINT32_MAX)
SATURATE(s64, INT64_MIN, INT64_MAX) SATURATE(u64, 0, UINT64_MAX)

/* Where one operand is NaN, these give the other. */
FAST f64 least(f64 a, f64 b) { return a < b || b != b ? a : b; }
FAST f64 most(f64 a, f64 b) { return a > b || b != b ? a : b; }

FAST b32 reverse(b32 x) {
    x = (x >> 1 & 0x55555555) | (x & 0x55555555) << 1;
    x = (x >> 2 & 0x33333333) | (x & 0x33333333) << 2;
    return __builtin_bswap32((x >> 4 & 0x0F0F0F0F) | (x & 0x0F0F0F0F) << 4);
}

FAST b32 permute(b32 a, b32 b, b32 selector) {
    b32 result = 0;
    for (int i = 0; i < 4; i++) {
        b32 pick = selector >> 4 * i, byte = ((u64)b << 32 | a) >> 8 * (pick & 7) & 255;
        result |= (pick & 8 ? (byte >> 7) * 255 : byte) << 8 * i;
    }
    return result;
}

static void thread(Thread *t, u32 *visits, u32 ctaid, u32 ntid, u32 tid);
static const u32 block_sizes[BLOCKS];

/* A warp runs each basic block at least as often as its busiest thread does: `warp_instructions` is that bound. */
__attribute__((optimize("O2"))) void run(Launch *launch, u32 grid, u32 block) {
    u8 local[LOCAL_SIZE + 16] __attribute__((aligned(16)));
    u32 visits[BLOCKS] = {0}, busiest[BLOCKS] = {0};
    Thread t = {launch, local, LOCAL_SIZE};
    if (_setjmp(t.escape)) return;
    for (u32 ctaid = 0; ctaid < grid; ctaid++)
        for (u32 tid = 0; tid < block; tid++) {
            memset(local, 0x7F, LOCAL_SIZE);
            thread(&t, visits, ctaid, block, tid);
            for (int i = 0; launch->profile && i < BLOCKS; i++) {
                launch->instructions += (u64)visits[i] * block_sizes[i];
                busiest[i] = visits[i] > busiest[i] ? visits[i] : busiest[i], visits[i] = 0;
                if (tid % 32 == 31 || tid == block - 1)
                    launch->warp_instructions += (u64)busiest[i] * block_sizes[i], busiest[i] = 0;
            }
        }
}
