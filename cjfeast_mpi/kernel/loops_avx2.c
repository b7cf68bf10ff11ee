#include "sparse.h"

#if HAS_AVX
#define NAME(f) f##_avx2
#define LANES 4
#define WIDEST 16
#define TARGET __attribute__((target("avx2,fma")))
#include "kernel_simd.h"

#define NAME(f) f##_avx2
#define LANES 8
#define TARGET __attribute__((target("avx2,fma")))
#include "single_simd.h"
#endif
