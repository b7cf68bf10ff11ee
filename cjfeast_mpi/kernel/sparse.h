/* What kernel.c shares with the loops, which are compiled once for each instruction set.
 *
 * A panel row holds `width` doubles: 1, 2, 4, 8 or 16. Complex numbers are interleaved.
 * A block is column-major, as LAPACK and PETSc keep it.
 */
#include "kernel.h"

typedef struct {
    const Int *starts;
    const void *columns;
    const void *values;
    Int index_bytes, value_bytes; /* 2 or 4; 4 (float), 8 (double) or 16 (complex) */
    Int scattered_entries; /* all of them if they hit a panel at random, beyond the cache; else 0 */
} Csr;

/* next = alpha S current + beta current - previous; total += the three, weighted. */
typedef struct {
    double alpha, beta, weight_previous, weight_current, weight_next;
} Step;

typedef struct {
    double *terms[2]; /* T_j lies in terms[j % 2] */
    double *total;
    double *product; /* if set, S current has been summed here; it is read and cleared */
    double *dots;    /* if set, gains next.next and next.current of each member, step, lane */
    const Step *steps;
    Int width, step_count;
} Recurrence;

enum { FORWARD, ADJOINT, NORMAL };

typedef struct {
    const Csr *matrix;
    const Int *rows; /* NULL: all, in order */
    Int first, last, mode, width;
    Int pitch; /* bytes from one row of the source, or of the target, to the next */
    const double *source;
    double *target;
    double *block; /* the side of A's rows: written by FORWARD, read by ADJOINT */
    Int stride, lanes;
    /* If `left` is set, NORMAL centres each row as it goes: y = A x - left shift. It adds left^T y
     * to `sums`. The last two are as wide as a panel's row. */
    const double *left, *shift;
    double *sums;
} Product;

/* Columns of a real block, and the small matrix that goes with them, a row for each column. */
typedef struct {
    const double *columns;
    Int stride, count;
    double *small;
} Term;

/* Rows of a triangle that share one pattern beyond their own diagonal block. */
typedef struct {
    Int first, pattern, length; /* their first row, and where the pattern is among the columns */
} Group;

typedef struct {
    Csr matrix; /* a row's start is the place of its diagonal among the values */
    const Group *groups; /* and one more, for the end */
    Int count;
    const double *inverse_diagonal;
    const int8_t *owners; /* if set, only the groups of this owner are solved for */
    Int owner;
} Triangle;

#define SUPERNODE 4
#define LONG_ROW 32
#define LONG_ROW_OF_A_PRODUCT 12
#define AHEAD 32 /* entries; measured on rows and columns of power-law lengths */
/* The processor loses track of a matrix's own entries among the scattered loads, and when a solve
 * takes the rows of a factor from the last to the first. So they are asked for this far ahead. */
#define STREAM_AHEAD 128
#define FACTOR_AHEAD 1024
enum { PLAIN, LONG_ROWS, SCATTERED };
#define DOT_ROWS(path) ((path) == AVX2 ? 256 : 1024) /* as measured on bases of 60 to 100 vectors */
#define SUM_ROWS 256
/* Whether to prefetch a term's columns up to `end`. That slows those that are in the cache. Past the
 * last one lie pages that were never written, and each prefetch would walk the page tables. */
#define IS_FAR(term, end) ((end) <= (term)->count && (term)->count * (term)->stride > 2000000)

#define DECLARE_LOOPS(set)                                                                        \
    void recur_##set(const Csr *, const Recurrence *, Int, Int, Int);                             \
    void multiply_##set(const Product *);                                                         \
    void substitute_##set(const Triangle *, double *, Int, Int);                                  \
    void project_##set(const Term *, Int, Int, const double *, Int, Int);                         \
    void combine_##set(const Term *, Int, Int, double *, Int);                                    \
    void single_##set(const Product *, Int, Int, float *)
DECLARE_LOOPS(scalar);
DECLARE_LOOPS(portable);
DECLARE_LOOPS(fma);
DECLARE_LOOPS(avx2);
DECLARE_LOOPS(avx512);
