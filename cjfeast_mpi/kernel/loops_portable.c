/* For any processor: vectors of 16 bytes, which are NEON on ARM; or plain loops in standard C. */
#include "sparse.h"

#define NAME(f) f##_portable
#define LANES (HAS_VECTORS ? 2 : 1)
#define WIDEST 16
#define TARGET
#include "kernel_simd.h"

#define NAME(f) f##_portable
#define LANES (HAS_VECTORS ? 4 : 1)
#define TARGET
#include "single_simd.h"
