/* The loops of table.c for one instruction set, in the three pairs of types. */
#define NAME(f) PATH(f##_double)
#define Entry double
#define Real double
#include "table_simd.h"

#define NAME(f) PATH(f##_mixed)
#define Entry float
#define Real double
#include "table_simd.h"

#define NAME(f) PATH(f##_single)
#define Entry float
#define Real float
#include "table_simd.h"

#undef PATH
#undef VECTOR_BYTES
#undef TARGET
