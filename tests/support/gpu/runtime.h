/* What translated PTX runs on. Device addresses are not host addresses: each names an allocation and an offset,
   so every access is checked, and a host pointer is never valid. */
#include <math.h>
#include <setjmp.h>
#include <stdint.h>
#include <stdlib.h>
#include <string.h>

typedef float f32; typedef double f64; typedef uint8_t pred;
typedef uint8_t u8; typedef uint16_t u16; typedef uint32_t u32; typedef uint64_t u64;
typedef int8_t s8; typedef int16_t s16; typedef int32_t s32; typedef int64_t s64;
typedef u8 b8; typedef u16 b16; typedef u32 b32; typedef u64 b64;

/* LLVM's registers have a size but no type. */
typedef union { u32 b; f32 f; } register32;
typedef union { u64 b; f64 f; } register64;

enum { GLOBAL = 0xD, LOCAL = 0xA, PARAM = 0xB, GENERIC = 0 };
enum { OUTSIDE = 1, MISALIGNED = 2, TRAP = 3, RACE = 4, WRITTEN_TABLE = 5 };
enum { READ = 1, WRITE = 2, ATOMIC = 3, READ_ONLY = 4 };
#define SLOT_SHIFT 36
#define SLOTS (1 << 20)
#define LOCAL_WINDOW ((u64)LOCAL << 60)

typedef struct { u8 *base; u64 size; } Allocation;
typedef struct {
    Allocation *allocations;
    u8 *params;
    u32 *order;
    u64 params_size, sloppy, profile;
    u64 fault, fault_address, fault_line;
    u64 instructions, warp_instructions, global_bytes, local_bytes, lockstep_instructions;
} Launch;
/* A shadow has a word for each byte of an allocation: who touched it in this launch, times 8, plus how. */
#define SHADOWS 1024
#define MANY (~0u << 3)
typedef struct { Allocation *allocation; u32 *words; } Shadow;
/* The basic blocks that a warp's threads ran, one thread after another. Thread i's end at `ends[i]`. */
typedef struct { u32 *blocks; u64 length, room, ends[32]; int threads; } Trail;
typedef struct {
    Launch *launch;
    u8 *local;
    u64 local_size;
    u32 grid, who;
    Shadow shadows[SHADOWS];
    Trail trail; jmp_buf escape;
} Thread;

static void __attribute__((noreturn)) fault(Thread *t, int kind, u64 address, int line) {
    t->launch->fault = kind, t->launch->fault_address = address, t->launch->fault_line = line;
    _longjmp(t->escape, 1);
}

static __attribute__((optimize("O2"))) u32 *shadow_of(Thread *t, Allocation *allocation) {
    u32 place = (allocation - t->launch->allocations) % SHADOWS;
    while (t->shadows[place].allocation && t->shadows[place].allocation != allocation) place = (place + 1) % SHADOWS;
    if (!t->shadows[place].allocation) t->shadows[place] = (Shadow){allocation, calloc(allocation->size, sizeof(u32))};
    return t->shadows[place].words;
}

/* Threads may share a byte only if they all read it, or all change it atomically. A byte that comes through the
   read-only cache may not be changed at all, as the cache would not notice. */
static __attribute__((optimize("O2"))) void touch(Thread *t, u32 *words, u64 size, u32 how, u64 address, int line) {
    for (u64 i = 0; i < size; i++) {
        u32 who = words[i] & MANY, before = words[i] & 7;
        if (before == how && who == MANY) continue;
        int only_reads = (before == READ || before == READ_ONLY) && (how == READ || how == READ_ONLY);
        u32 both = only_reads ? (before > how ? before : how) : before == how ? how : WRITE;
        if (!before) words[i] = t->who | how;
        else if (both == WRITE && (before == READ_ONLY || how == READ_ONLY)) fault(t, WRITTEN_TABLE, address + i, line);
        else if (who == t->who) words[i] = who | both;
        else if (both == WRITE) fault(t, RACE, address + i, line);
        else words[i] = MANY | both;
    }
}

static __attribute__((noinline, optimize("O2"))) void *at(Thread *t, int space, u64 address, u64 size, u32 how, int line) {
    Allocation *found = 0;
    u64 offset = address, limit = 0;
    u8 *base = 0;
    if (space == GENERIC) {
        space = address >> 60 == LOCAL ? LOCAL : GLOBAL;
        if (space == LOCAL) offset -= LOCAL_WINDOW;
    }
    if (space == LOCAL) base = t->local, limit = t->local_size, t->launch->local_bytes += size;
    else if (space == PARAM) base = t->launch->params, limit = t->launch->params_size;
    else if (address >> 56 == GLOBAL << 4) {
        found = t->launch->allocations + (address >> SLOT_SHIFT) % SLOTS;
        base = found->base, limit = found->size, offset = address % (1ull << SLOT_SHIFT);
        t->launch->global_bytes += size;
    }
    if (offset >= limit || size > limit - offset) fault(t, OUTSIDE, address, line);
    if (offset & (size - 1)) fault(t, MISALIGNED, address, line);
    if (found) touch(t, shadow_of(t, found) + offset, size, how, address, line);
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

/* With .ftz, a subnormal number counts as a zero of its sign. */
FAST f32 flushed(f32 x) { return fabsf(x) < 0x1p-126f ? copysignf(0, x) : x; }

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
static const u32 block_sizes[BLOCKS], block_ranks[BLOCKS], loop_ends[BLOCKS];

#define VISIT(block) if (t->launch->profile) visit(t, visits, block)
FAST void visit(Thread *t, u32 *visits, u32 block) {
    Trail *trail = &t->trail;
    if (trail->length == trail->room) trail->blocks = realloc(trail->blocks, (trail->room = 2 * trail->room + 64) * 4);
    trail->blocks[trail->length++] = block, visits[block]++;
}

/* The instructions that a warp issues to run these trails in lockstep, by the rule of reconvergence.py. */
FAST u64 replay(Trail *trail) {
    u64 issued = 0, at[32];
    u32 waits[32];
    for (int i = 0; i < trail->threads; i++) at[i] = i ? trail->ends[i - 1] : 0, waits[i] = 0;
    for (;;) {
        u32 first = ~0u, size = 0;
        for (int i = 0; i < trail->threads; i++) first = waits[i] < first ? waits[i] : first;
        if (first == ~0u) return issued;
        for (int i = 0; i < trail->threads; i++) {
            if (waits[i] != first) continue;
            u32 block = trail->blocks[at[i]];
            if (first != block_ranks[block]) { waits[i] = block_ranks[block]; continue; }
            size = block_sizes[block];
            if (++at[i] == trail->ends[i]) { waits[i] = ~0u; continue; }
            block = trail->blocks[at[i]];
            waits[i] = block_ranks[block] > first ? block_ranks[block] : loop_ends[block];
        }
        issued += size;
    }
}

/* `order` lists the threads, a warp after another. A warp runs each basic block at least as often as its busiest
   thread does: `warp_instructions` is that bound. */
static __attribute__((noinline, optimize("O2"))) void run_threads(Thread *t, u32 count, u32 block) {
    Launch *launch = t->launch;
    u32 visits[BLOCKS] = {0}, busiest[BLOCKS] = {0};
    for (u32 turn = 0; turn < count; turn++) {
        u32 number = launch->order[turn], next = launch->order[turn + (turn + 1 < count)];
        int ends_warp = next == number || next / block != number / block || next % block / 32 != number % block / 32;
        memset(t->local, 0x7F, LOCAL_SIZE);
        t->who = number << 3;
        thread(t, visits, number / block, block, number % block);
        for (int i = 0; launch->profile && i < BLOCKS; i++) {
            launch->instructions += (u64)visits[i] * block_sizes[i];
            busiest[i] = visits[i] > busiest[i] ? visits[i] : busiest[i], visits[i] = 0;
            if (ends_warp) launch->warp_instructions += (u64)busiest[i] * block_sizes[i], busiest[i] = 0;
        }
        if (!launch->profile) continue;
        t->trail.ends[t->trail.threads++] = t->trail.length;
        if (ends_warp) launch->lockstep_instructions += replay(&t->trail), t->trail.length = t->trail.threads = 0;
    }
}

void run(Launch *launch, u32 grid, u32 block) {
    u8 local[LOCAL_SIZE + 16] __attribute__((aligned(16)));
    Thread t = {launch, local, LOCAL_SIZE, grid};
    if (!_setjmp(t.escape)) run_threads(&t, grid * block, block);
    for (int place = 0; place < SHADOWS; place++) free(t.shadows[place].words);
    free(t.trail.blocks);
}
