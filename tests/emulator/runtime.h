// What translated PTX calls. A register holds raw bits. No standard header, so it compiles fast.

typedef unsigned char u8;
typedef unsigned short u16;
typedef unsigned u32;
typedef unsigned long u64;
typedef unsigned __int128 u128;
typedef signed char s8;
typedef short s16;
typedef int s32;
typedef long s64;
typedef __int128 s128;
typedef _Float16 f16;
typedef float f32;
typedef double f64;

#define INLINE static inline __attribute__((always_inline))

// Each shared variable has a slot of its own, so that running off its end reaches no other.
constexpr u32 SLOT_BYTES = 1 << 18, N_SLOTS = 64;
enum Rounding { NEAREST, DOWN, UP, TOWARD_ZERO };
enum Shuffle { SHUFFLE_UP, SHUFFLE_DOWN, SHUFFLE_BFLY, SHUFFLE_IDX };

extern "C" {
extern u32 tid[3], ntid[3], ctaid[3], nctaid[3], laneid;
extern u8 shared_memory[];
extern u32 slot_sizes[];
extern bool strict;  // the kernel is the product's own, not CuPy's
extern bool counting;

void count_stretch(int site, int n_doubles, int n_others);
[[noreturn]] void fail(const char* why);
void check_global(u64 address, u32 size, bool writing, int site);
void barrier(int site);
u32 ballot(bool vote, u32 mask, int site);
u32 match_any(u32 value, u32 mask, int site);
u32 shuffle(u32 value, int mode, u32 lane, u32 clamp, u32 mask, int site, bool* valid);
void set_rounding(int mode);
}

template <class T, class Bits> INLINE T from_bits(Bits bits) { return __builtin_bit_cast(T, bits); }
INLINE u16 bits_of(f16 value) { return from_bits<u16>(value); }
INLINE u32 bits_of(f32 value) { return from_bits<u32>(value); }
INLINE u64 bits_of(f64 value) { return from_bits<u64>(value); }

INLINE f32 flush(f32 value) {
    const u32 bits = bits_of(value);
    return bits & 0x7f800000 ? value : from_bits<f32>(bits & 0x80000000);
}

// Keeps the compiler from moving arithmetic across a change of rounding mode.
template <class T> INLINE T opaque(T value) {
    volatile T held = value;
    return held;
}

template <class T> INLINE T load(u64 address) {
    T value;
    __builtin_memcpy(&value, (void*)address, sizeof value);
    return value;
}

template <class T> INLINE void store(u64 address, T value) {
    __builtin_memcpy((void*)address, &value, sizeof value);
}

INLINE u64 global_address(u64 address, u32 size, bool writing, int site) {
    if (address % size) fail("misaligned access");
    if (strict) check_global(address, size, writing, site);
    return address;
}

INLINE u64 shared_address(u32 offset, u32 size) {
    const u32 slot = offset / SLOT_BYTES;
    if (slot >= N_SLOTS || offset % SLOT_BYTES + size > slot_sizes[slot])
        fail("out-of-bounds access to shared memory");
    if (offset % size) fail("misaligned access");
    return (u64)shared_memory + offset;
}

template <class T> INLINE T divisor(T value) {
    if (value == 0 && strict) fail("division by zero");
    return value ? value : 1;
}

// A float as an integer: NaN gives 0, and the rest saturate.
template <class T> INLINE T saturate(f64 value, T lowest, T highest) {
    if (value != value) return 0;
    return value <= (f64)lowest ? lowest : value >= (f64)highest ? highest : (T)value;
}

INLINE u32 permute_bytes(u32 low, u32 high, u32 selectors) {
    const u64 bytes = (u64)high << 32 | low;
    u32 result = 0;
    for (int i = 0; i < 4; ++i) {
        const u32 selector = selectors >> 4 * i & 15, byte = bytes >> 8 * (selector & 7) & 255;
        result |= (selector & 8 ? (byte & 128 ? 255 : 0) : byte) << 8 * i;
    }
    return result;
}
