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
    Int column_count;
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

/* A walk through the columns of several terms, whose small matrices follow each other. */
typedef struct {
    const Term *term;
    Int first;      /* row */
    Int left, next; /* columns to come, and the first in `term` that is not held yet */
    Int held;
    const double *Q[12]; /* those that come first */
    double *small;       /* the row that goes with Q[0] */
    int is_far;          /* whether to prefetch, which slows columns that are in the cache */
} Columns;

INLINE Columns columns_of(const Term *terms, Int count, Int first)
{
    Columns walk = {terms, first, .small = terms->small};
    Int doubles = 0;
    FOR(t, 0, count) walk.left += terms[t].count, doubles += terms[t].count * terms[t].stride;
    walk.is_far = doubles > 2000000;
    return walk;
}

/* Have as many columns in Q as are left, up to `most`. Returns how many. */
INLINE Int hold(Columns *walk, Int most)
{
    for (; walk->held < MIN(most, walk->left); walk->held++) {
        while (walk->next == walk->term->count) walk->term++, walk->next = 0;
        walk->Q[walk->held] = walk->term->columns + walk->next++ * walk->term->stride + walk->first;
    }
    return walk->held;
}

INLINE void pass_over(Columns *walk, Int count, Int width)
{
    walk->left -= count, walk->held -= count, walk->small += count * width;
    FOR(c, 0, walk->held) walk->Q[c] = walk->Q[count + c];
}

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
enum { PLAIN, LONG_ROWS, SCATTERED, NARROW_SCATTERED };
/* For panels of up to four doubles. It takes a tenth longer while they are in the cache, and saves
 * up to half beyond it. The narrower they are, the later it pays. */
#define REPAYS_PREFETCH(m, width) ((m)->scattered_entries && (m)->column_count * (width) * (width) > 400000)
#define DOT_ROWS(path) ((path) == AVX2 ? 512 : 1024) /* as measured on bases of 8 to 100 vectors */
#define SUM_ROWS 256

#define DECLARE_LOOPS(set)                                                                        \
    void recur_##set(const Csr *, const Recurrence *, Int, Int, Int);                             \
    void multiply_##set(const Product *);                                                         \
    void substitute_##set(const Triangle *, double *, Int, Int);                                  \
    void project_##set(Columns, Int, const double *, Int, Int);                                   \
    void combine_##set(Columns, Int, double *, Int, Int);                                              \
    void single_##set(const Product *, Int, Int, float *)
DECLARE_LOOPS(scalar);
DECLARE_LOOPS(portable);
DECLARE_LOOPS(fma);
DECLARE_LOOPS(avx2);
DECLARE_LOOPS(avx512);
