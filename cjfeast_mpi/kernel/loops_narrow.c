/* For panels that are narrower than the vectors of their instruction set. */
#include "sparse.h"

#if HAS_VECTORS
#define NAME(f) f##_scalar
#define LANES 1
#define WIDEST 1
#define TARGET
#include "kernel_simd.h"
#endif

#if HAS_AVX
#define NAME(f) f##_fma
#define LANES 2
#define WIDEST 2
#define TARGET __attribute__((target("avx2,fma")))
#include "kernel_simd.h"
#endif
