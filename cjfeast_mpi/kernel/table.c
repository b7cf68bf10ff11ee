/* Products with a dense array that is read where it lies, and centred as it is read.
 * Called through ctypes. Blocks are column-major. Without vectors these loops would lose to BLAS,
 * so standard C leaves them out.
 */
#include <stdlib.h>

#include "kernel.h"

#if HAS_VECTORS

/* The array as its contiguous lines, which are its rows or its columns. */
typedef struct {
    const char *entries;
    Int lines, length, stride; /* the stride is in bytes */
    Int entry_bytes, real_bytes; /* 4 or 8: of the array, and of the arithmetic */
    const void *centres; /* in the type of the arithmetic, or NULL */
    Int has_centre_for_line; /* or else for each place along the lines */
} Table;

/* With B the centred array and W the diagonal matrix of the weights:
 *     image = W (B V - left shift^T),   product += B^T W image,   sums += image^T W left.
 * Without V the image is read. Without an image it is not kept. */
typedef struct {
    Int lines_are_rows, width;
    const double *V;
    double *image;
    Int image_stride;
    double *product;
    const double *weights, *left, *shift; /* NULL stands for ones, and for no term of rank one */
    double *sums;
} Pass;

enum { UNCENTRED, CENTRED_ALONG, CENTRED_BY_LINE };
/* Lines that share the registers, and each cache. AVX-512 has twice as many registers. */
#define GROUP (VECTOR_BYTES == 64 ? 6 : 3)
#define BAND 6
/* Of a line, and of each column of a block. AVX2 outruns the second cache, so there a band and four
 * columns must fit the 32 kB of the first. Not so on Zen 1, which takes each vector in two halves. */
#if HAS_AVX
#define TILE_BYTES (VECTOR_BYTES != 32 ? 4096 : __builtin_cpu_is("znver1") ? 8192 : 2048)
#else
#define TILE_BYTES 4096
#endif
enum { ROWS_IN_A_SUM = 1024 }; /* then it is added to doubles, so that single precision suffices */

/* For code that takes little of the time, and would take much of the compiler's to vectorise. */
#if defined(__clang__)
#define UNVECTORISED static __attribute__((noinline))
#else
#define UNVECTORISED static __attribute__((noinline, optimize("no-tree-vectorize")))
#endif

#define PATH(f) f##_portable
#define VECTOR_BYTES 16
#define TARGET
#include "table_types.h"

#if HAS_AVX
#define PATH(f) f##_avx2
#define VECTOR_BYTES 32
#define TARGET __attribute__((target("avx2,fma")))
#include "table_types.h"

#define PATH(f) f##_avx512
#define VECTOR_BYTES 64
#define TARGET __attribute__((target("avx512f,fma")))
#include "table_types.h"

#define BY_PATH(f, path) ((path) == AVX512 ? f##_avx512 : (path) == AVX2 ? f##_avx2 : f##_portable)
#else
#define BY_PATH(f, path) f##_portable
#endif

/* Returns 0 if there is no memory for its work space. */
EXPORT
Int table_pass(Int path, const Table *A, const Pass *pass)
{
    if (A->entry_bytes == 8) return BY_PATH(pass_double, path)(A, pass);
    return (A->real_bytes == 8 ? BY_PATH(pass_mixed, path) : BY_PATH(pass_single, path))(A, pass);
}

/* For each centre, add up d and d^2 over its entries, with d = entry - centre, in doubles. */
EXPORT
void table_moments(Int path, const Table *A, double *sums, double *squares)
{
    if (A->entry_bytes == 8) BY_PATH(moments_double, path)(A, sums, squares);
    else BY_PATH(moments_mixed, path)(A, sums, squares);
}
#endif
