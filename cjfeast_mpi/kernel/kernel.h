/* What the kernel's two parts share: kernel.c for sparse matrices and blocks, table.c for arrays. */
#include <stdint.h>
#include <string.h>

typedef int64_t Int;

enum { PORTABLE, AVX2, AVX512 };

#define INLINE static inline __attribute__((always_inline))
#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define FOR(i, first, last) for (Int i = first; i < last; i++)
#define COLUMNS(c, count) _Pragma("GCC unroll 8") for (int c = 0; c < count; c++)
