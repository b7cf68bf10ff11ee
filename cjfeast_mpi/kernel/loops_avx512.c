#include "sparse.h"

#if HAS_AVX
#define NAME(f) f##_avx512
#define LANES 8
#define WIDEST 16
#define TARGET __attribute__((target("avx512f,fma")))
#include "kernel_simd.h"
#endif
