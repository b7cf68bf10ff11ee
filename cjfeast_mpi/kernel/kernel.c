/* Sparse products and the Chebyshev recurrence on row-major panels. Called through ctypes. */
#include <float.h>
#include <math.h>

#include "sparse.h"

typedef struct {
    Int step, first, last;
    Int member; /* of the team, that takes it; MEETING where all wait for each other */
} Task;

enum { MEETING = -1 };

#if HAS_VECTORS
#define NARROW(f, width) ((width) == 1 ? f##_scalar : f##_portable)
#else
#define NARROW(f, width) f##_portable
#endif
#if HAS_AVX
#define WIDE(f, path, width, narrow)                                                              \
    ((path) == AVX512 && (width) >= 8 ? f##_avx512                                                \
     : (path) >= AVX2 && (width) >= 2 ? ((width) >= 4 ? f##_avx2 : f##_fma)                       \
                                      : narrow)
#else
#define WIDE(f, path, width, narrow) narrow
#define single_avx2 single_portable
#endif
/* The longest vectors that the path has and that a row of this width fills. */
#define CHOOSE(f, path, width) WIDE(f, path, width, NARROW(f, width))

/* Whether this build and this processor have it. NEON is the portable code, on a processor whose
 * BLAS has no wider vectors. */
EXPORT
Int has_path(Int path)
{
#if HAS_AVX
    if (path == AVX512) return !!__builtin_cpu_supports("avx512f");
    if (path == AVX2) return __builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma");
#elif HAS_VECTORS && defined(__aarch64__)
    if (path == NEON) return 1;
#endif
    return path == (HAS_VECTORS ? PORTABLE : PLAIN_LOOPS);
}

typedef struct {
    Int path;
    const Csr *matrix;
    const Recurrence *state;
    const Task *tasks;
    Int count, depth, first, last;
} Schedule;

static void take_tasks(const void *work, Team *team, Int member, Int size)
{
    const Schedule s = *(const Schedule *)work;
    Recurrence state = *s.state;
    if (state.dots) state.dots += member * state.step_count * 2 * state.width;
    for (Int base = s.first, meetings = 0; base < s.last; base += s.depth)
        for (const Task *task = s.tasks; task < s.tasks + s.count; task++)
            if (task->member == MEETING) meet(team, ++meetings);
            else if (task->member % size == member && base + task->step < s.last)
                CHOOSE(recur, s.path, state.width)(s.matrix, &state, base + task->step, task->first,
                                                   task->last);
}

/* Steps [first, last), as repeats of a schedule that spans `depth` steps. */
EXPORT
void recur(Int path, const Csr *matrix, const Recurrence *state, const Task *tasks, Int count,
           Int depth, Int first, Int last, Int members)
{
    const Schedule schedule = {path, matrix, state, tasks, count, depth, first, last};
    run_as_a_team(take_tasks, &schedule, members);
}

EXPORT
void multiply(Int path, const Csr *matrix, const Int *rows, Int first, Int last, Int mode,
              Int width, Int pitch, const double *source, double *target, double *block, Int stride,
              Int lanes, const double *left, const double *shift, double *sums)
{
    Product product = {matrix, rows,  first,  last,  mode, width, pitch, source,
                       target, block, stride, lanes, left, shift, sums};
    CHOOSE(multiply, path, width)(&product);
}

#define TERMS_IN_A_SUM 48 /* on average; then it is added to doubles */

/* The same in NORMAL mode and in single precision. The panels have `size` rows, and `both` is
 * zeros: room for them side by side, in floats. */
EXPORT
void single_cross(Int path, const Csr *matrix, const Int *rows, Int first, Int last, Int width,
                  Int pitch, const double *source, double *target, Int size, float *both,
                  const double *left, const double *shift, double *sums)
{
    Product product = {matrix, rows, .width = width, .left = left, .shift = shift, .sums = sums};
    const Int room = width < 4 ? 4 : width, doubles = pitch / sizeof(double);
    FOR(i, 0, size) FOR(j, 0, width) both[2 * room * i + j] = source[doubles * i + j];
    for (Int stop = first; first < last; first = stop) {
        for (Int terms = 0; stop < last && terms < TERMS_IN_A_SUM * size; stop++) {
            const Int *start = matrix->starts + (rows ? rows[stop] : stop);
            terms += start[1] - start[0];
        }
        (room > 4 && path >= AVX2 ? single_avx2 : single_portable)(&product, first, stop, both);
        FOR(i, 0, size) FOR(j, 0, width) {
            float *sum = both + (2 * i + 1) * room + j;
            target[doubles * i + j] += *sum, *sum = 0;
        }
    }
}

/* Cut the rows of an upper triangular matrix into supernodes and single rows. Returns how many.
 * Their patterns are written over the matrix's columns, which they never overtake. */
EXPORT
Int group_rows(const Csr *m, Int rows, Group *groups)
{
    Int count = 0, pattern = 0, size = m->index_bytes;
    char *columns = (char *)m->columns;
    for (Int r = 0, run; r < rows; r += run) {
        run = 1;
        for (const Int *s = m->starts + r; run < SUPERNODE && r + run < rows; run++, s++) {
            Int length = s[2] - s[1];
            if (s[1] - s[0] != length + 1) break;
            if (memcmp(columns + (s[0] + 1) * size, columns + s[1] * size, length * size)) break;
        }
        run = run == SUPERNODE ? run : 1;
        Int shared = m->starts[r] + run, length = m->starts[r + 1] - shared;
        memmove(columns + pattern * size, columns + shared * size, length * size);
        groups[count++] = (Group){r, pattern, length};
        pattern += length;
    }
    groups[count] = (Group){rows, pattern, 0};
    return count;
}

/* Solve in place with an upper triangular matrix, or its adjoint. */
EXPORT
void substitute(Int path, const Int *starts, const void *columns, const void *values,
                const Group *groups, const double *inverse_diagonal, double *panel,
                const int8_t *owners, Int owner, Int value_bytes, Int count, Int width, Int adjoint)
{
    const Csr matrix = {starts, columns, values, 4, value_bytes};
    Triangle triangle = {matrix, groups, count, inverse_diagonal, owners, owner};
    CHOOSE(substitute, path, width)(&triangle, panel, width, adjoint);
}

/* The entries in each column of a Cholesky factor, by the row subtrees of the elimination tree
 * (Liu, SIAM J. Matrix Anal. Appl. 11(1), 1990). Stops after `limit` of them.
 * Vertex order[k] is eliminated at step k, which is its place. */
EXPORT
void column_counts(Int size, const Int *starts, const Int *neighbours, const Int *order,
                   const Int *places, Int limit, Int *parents, Int *marks, Int *counts)
{
    for (Int k = 0; k < size && limit > 0; k++) {
        parents[k] = -1, marks[k] = k, counts[k] = 1;
        for (Int e = starts[order[k]]; e < starts[order[k] + 1]; e++)
            for (Int j = places[neighbours[e]]; j < k && marks[j] != k; j = parents[j]) {
                if (parents[j] < 0) parents[j] = k;
                marks[j] = k, counts[j]++, limit--;
            }
    }
}

/* The vertices of a graph in breadth-first order, one component after another. Each is searched
 * again from the last vertex met, which narrows the levels (Gibbs, Poole and Stockmeyer, SIAM J.
 * Numer. Anal. 13(2), 1976). Columns from `size` on are ignored. `visits` starts as zeros. */
EXPORT
void breadth_first(Int size, const Int *starts, const void *columns, Int index_bytes, Int *order,
                   char *visits)
{
    for (Int seed = 0, done = 0; done < size; seed += visits[seed] == 2) {
        if (visits[seed] == 2) continue;
        for (Int visit = 1, start = seed, end; visit <= 2; visit++, start = order[end - 1]) {
            order[done] = start, visits[start] = visit, end = done + 1;
            for (Int next = done; next < end; next++)
                for (Int e = starts[order[next]], last = starts[order[next] + 1]; e < last; e++) {
                    Int j = index_bytes == 4 ? ((const int32_t *)columns)[e] : ((const Int *)columns)[e];
                    if (j < size && visits[j] < visit) visits[order[end++] = j] = visit;
                }
            if (visit == 2) done = end;
        }
    }
}

INLINE void transfer_rows(Int to_panel, Int rows, const Int *places, double *block,
                          const Int *offsets, Int is_complex, double *rows_of_panel, Int lanes,
                          Int width)
{
    for (Int r = 0; r < rows; r++) {
        double *row = block + (r << is_complex);
        double *panel = rows_of_panel + (places ? places[r] : r) * width;
        if (places && lanes >= 8) { /* the processor can follow neither the places nor the columns */
            FETCH(rows_of_panel + places[MIN(r + AHEAD, rows - 1)] * width);
            FETCH(row + offsets[r % 8] + STREAM_AHEAD);
        }
        if (to_panel)
            for (Int lane = 0; lane < width; lane++) panel[lane] = lane < lanes ? row[offsets[lane]] : 0;
        else
            for (Int lane = 0; lane < lanes; lane++) row[offsets[lane]] = panel[lane];
    }
}

/* Copy a block into a panel, or back. Block row r is panel row places[r]. */
EXPORT
void transfer(Int to_panel, Int rows, const Int *places, double *block, Int stride, Int lanes,
              Int is_complex, double *panel, Int width)
{
    Int offsets[16];
    for (Int lane = 0; lane < lanes; lane++)
        offsets[lane] = is_complex ? (lane / 2) * stride + lane % 2 : lane * stride;
#define TRANSFER(...) transfer_rows(to_panel, rows, places, block, offsets, is_complex, panel, __VA_ARGS__)
    if (lanes == 2 && width == 2) TRANSFER(2, 2); /* the usual cases unroll */
    else if (lanes == 2 && width == 4) TRANSFER(2, 4);
    else if (lanes == 3 && width == 4) TRANSFER(3, 4);
    else if (lanes == 4 && width == 4) TRANSFER(4, 4);
    else if (lanes == 4 && width == 8) TRANSFER(4, 8);
    else if (lanes == 8 && width == 8) TRANSFER(8, 8);
    else TRANSFER(lanes, width);
}

/* A run of a matrix's rows, which ends before `last_row`, and the columns that it may reach. */
typedef struct {
    Int last_row, first, last;
} Window;

/* W = A V, A^H V or A^H A V for a banded A, through panels that hold one window and so stay in the
 * cache. Neither end of a window lies before that of the one before, and together they cover all
 * columns. This takes the windows from `begin` to `end`, and writes what those from `own` on finish. */
EXPORT
void multiply_banded(Int path, const Csr *matrix, const Window *windows, Int count, Int begin, Int own,
                     Int end, Int mode, double *V, Int v_stride, double *W, Int w_stride, Int lanes,
                     Int is_complex, Int width, double *source, double *target)
{
    const Int pitch = width * sizeof *V;
    Product product = {matrix, .mode = mode, .width = width, .pitch = pitch, .lanes = lanes};
    product.block = mode == FORWARD ? W : V, product.stride = mode == FORWARD ? w_stride : v_stride;
    for (Int i = begin, unfinished = 0; i < end; i++) {
        const Int first = windows[i].first, size = windows[i].last - first, place = first << is_complex;
        if (mode != ADJOINT) transfer(1, size, NULL, V + place, v_stride, lanes, is_complex, source, width);
        if (mode != FORWARD) memset(target + unfinished * width, 0, (size - unfinished) * pitch);
        product.first = i ? windows[i - 1].last_row : 0, product.last = windows[i].last_row;
        product.source = source - first * width, product.target = target - first * width;
        CHOOSE(multiply, path, width)(&product);
        if (mode == FORWARD) continue;
        const Int finished = i + 1 < count ? windows[i + 1].first - first : size;
        if (i >= own) transfer(0, finished, NULL, W + place, w_stride, lanes, is_complex, target, width);
        memmove(target, target + finished * width, (unfinished = size - finished) * pitch);
    }
}

/* For each term, small += columns^T W, in one pass over the rows. */
EXPORT
void project(Int path, Int first, Int last, const Term *terms, Int count, const double *W,
             Int stride, Int width)
{
    for (const Int rows = DOT_ROWS(path); first < last; first += rows)
        CHOOSE(project, path, 8)(columns_of(terms, count, first), MIN(rows, last - first), W + first,
                                 stride, width);
}

/* W = the sum of the terms' columns times small, in one pass. W has at most 16 columns, and may
 * be among the terms'. The last rows come first, since `project` has left them in the cache. */
EXPORT
void combine(Int path, Int first, Int last, const Term *terms, Int count, double *W, Int stride,
             Int width)
{
    for (Int start; last > first; last = start) {
        start = last - 1 - (last - 1 - first) % (4 * SUM_ROWS);
        for (Int r = start; r < last; r += SUM_ROWS)
            CHOOSE(combine, path, 8)(columns_of(terms, count, r), MIN(SUM_ROWS, last - r), W + r, stride,
                                     width);
    }
}

/* The product of two real sparse matrices with 32-bit columns, without its exact zeros (Gustavson,
 * ACM Trans. Math. Softw. 4(3), 1978). No branch depends on the entries, for which `columns` and
 * `values` need one place more than the product can have. `marks` and `sums` start as zeros. */
EXPORT
void sparse_product(const Csr *left, const Csr *right, Int rows, int32_t *starts, int32_t *columns,
                    double *values, int32_t *marks, double *sums)
{
    const int32_t *inner = left->columns, *outer = right->columns;
    const double *x = left->values, *y = right->values;
    Int end = starts[0] = 0;
    FOR(i, 0, rows) {
        Int first = end, met = end;
        FOR(k, left->starts[i], left->starts[i + 1])
            FOR(e, right->starts[inner[k]], right->starts[inner[k] + 1]) {
                Int j = columns[met] = outer[e];
                met += marks[j] != i + 1, marks[j] = i + 1, sums[j] += x[k] * y[e];
            }
        FOR(k, first, met) {
            Int j = columns[end] = columns[k];
            values[end] = sums[j], end += sums[j] != 0, sums[j] = 0;
        }
        starts[i + 1] = end;
    }
}

/* The transpose of a real matrix with sorted rows, all with 32-bit indices. It takes `band` columns at
 * a time, so that the ends of the rows that it writes stay in the cache. `cursors` begins as the
 * starts of the matrix's rows, and `starts` as zeros, with one to spare. */
EXPORT
void transpose(const Csr *m, Int rows, Int band, int32_t *cursors, int32_t *starts, int32_t *columns,
               void *values)
{
    const int32_t *from = m->columns;
    const Int bytes = m->value_bytes;
    FOR(k, 0, m->starts[rows]) starts[from[k] + 2]++;
    FOR(j, 0, m->column_count) starts[j + 2] += starts[j + 1];
    for (Int limit = band; limit - band < m->column_count; limit += band)
        FOR(i, 0, rows) {
            const Int ahead = cursors[MIN(i + 8, rows - 1)], end = m->starts[i + 1];
            FETCH(from + ahead), FETCH((const char *)m->values + ahead * bytes);
            Int k = cursors[i];
            for (; k < end && from[k] < limit; k++) {
                const Int place = starts[from[k] + 1]++;
                columns[place] = (int32_t)i;
                if (bytes == 4) ((float *)values)[place] = ((const float *)m->values)[k];
                else ((double *)values)[place] = ((const double *)m->values)[k];
            }
            cursors[i] = (int32_t)k;
        }
}

#define MOST_AMPLIFICATION 1e8 /* of rounding errors in the Gram matrix, by its factor's inverse */

/* The second half of a pass of block Gram-Schmidt: W = V C + Q R, for the terms V and, last, W.
 *
 * `small` has rows as wide as W, and begins with C and W^T W, as `project` leaves them. It gets R and
 * the inverse of R, and then serves as work space for as many rows as the first two. Returns a lower
 * bound on the eigenvalues of R^T R; or NaN if Cholesky's factor would be unsafe.
 * The small part is plain C, so all ranks get the same bits from the same sums. */
EXPORT
double end_pass(Int path, Int rows, Term *terms, Int count, double *small, double *Q, Int stride)
{
    const Int w = terms[count - 1].count;
    Int order = 0;
    FOR(t, 0, count) terms[t].small = small + order * w, order += terms[t].count;
    const Int known = order - w;
    const double *C = small, *gram = small + known * w;
    double *R = small + order * w, *inverse = R + w * w, *weights = inverse + w * w;
    double rest[16 * 16], largest = 0, least = INFINITY, amplification = 0;
    memcpy(rest, gram, w * w * sizeof *rest);
    FOR(k, 0, known) FOR(i, 0, w) FOR(j, 0, w) rest[i * w + j] -= C[k * w + i] * C[k * w + j];
    FOR(i, 0, w) {
        double disc = 2 * rest[i * w + i]; /* Gershgorin's */
        FOR(j, 0, w) disc -= fabs(rest[i * w + j]);
        least = MIN(least, disc), largest = fmax(largest, gram[i * w + i]);
    }
    FOR(i, 0, w) FOR(j, i, w) {
        double sum = rest[i * w + j];
        FOR(k, 0, i) sum -= R[k * w + i] * R[k * w + j];
        R[i * w + j] = i == j ? sqrt(sum) : sum / R[i * w + i];
    }
    FOR(i, 0, w) FOR(j, i, w) {
        double sum = i == j;
        FOR(k, i, j) sum -= inverse[i * w + k] * R[k * w + j];
        inverse[i * w + j] = sum / R[j * w + j];
        amplification += largest * inverse[i * w + j] * inverse[i * w + j];
    }
    if (!(amplification < MOST_AMPLIFICATION)) return NAN;

    FOR(k, 0, known) FOR(i, 0, w) FOR(j, i, w) weights[k * w + j] -= C[k * w + i] * inverse[i * w + j];
    memcpy(weights + known * w, inverse, w * w * sizeof *weights);
    FOR(t, 0, count) terms[t].small += weights - small;
    combine(path, 0, rows, terms, count, Q, stride, w);
    return least;
}

/* The whole pass, on one rank. `small` starts as zeros. */
static double gram_schmidt(Int path, Int rows, Term *terms, Int count, double *small, double *Q,
                           Int stride)
{
    const Term W = terms[count - 1];
    Int order = 0;
    FOR(t, 0, count) terms[t].small = small + order * W.count, order += terms[t].count;
    project(path, 0, rows, terms, count, W.columns, W.stride, W.count);
    return end_pass(path, rows, terms, count, small, Q, stride);
}

/* A Lanczos step with two such passes, as `expand` in krylov/space.py makes it. The terms are the
 * locked vectors, the basis and the image of its last block. The next block follows the basis.
 *
 * Fills the last block column of T, and returns the greatest error seen; or NaN if the second pass
 * leaves less than the share `clean` of a direction. `small` is zeros, for both passes. */
EXPORT
double lanczos_step(Int path, Int rows, const Term *terms, Int coupled, double *T, Int pitch,
                    double clean, double *small)
{
    const Term locked = terms[0], V = terms[1];
    const Int w = terms[2].count, end = V.count, size = end - w, known = locked.count + end;
    double *Q = (double *)V.columns + end * V.stride, *second = small + 2 * (known + w + w) * w;
    Term near[] = {locked, {V.columns + coupled * V.stride, V.stride, end - coupled}, terms[2]};
    Term all[] = {locked, V, {Q, V.stride, w}};
    if (isnan(gram_schmidt(path, rows, near, 3, small, Q, V.stride))) return NAN;
    double least = gram_schmidt(path, rows, all, 3, second, Q, V.stride);
    FOR(j, 0, w) if (!(least > clean * second[(known + j) * w + j])) return NAN;

    const double *C = small + locked.count * w, *A = C + (size - coupled) * w, *R = A + 2 * w * w;
    const double *again = second + locked.count * w, *S = again + (end + w) * w;
    double error = 0;
    FOR(i, 0, end + w) FOR(j, 0, w) {
        double sum = i < size  ? T[(size + j) * pitch + i]
                     : i < end ? (A[(i - size) * w + j] + A[j * w + i - size]) / 2
                               : 0;
        if (coupled <= i && i < end) error = fmax(error, fabs(C[(i - coupled) * w + j] - sum));
        if (i < size) FOR(k, 0, w) sum += again[i * w + k] * R[k * w + j];
        if (i >= end) FOR(k, 0, w) sum += S[(i - end) * w + k] * R[k * w + j];
        T[i * pitch + size + j] = sum;
    }
    FOR(i, 0, end) error = fmax(error, DBL_EPSILON * fabs(T[i * pitch + i]));
    return error;
}

/* For each column of a real matrix, with d = (entry - centre) / unit over its entries: their
 * number, the sum of d and the sum of d^2. */
EXPORT
void column_moments(const Csr *m, Int entries, const double *centres, double unit, double *moments)
{
    for (Int k = 0; k < entries; k++) {
        Int j = ((const int32_t *)m->columns)[k];
        double entry = m->value_bytes == 4 ? ((const float *)m->values)[k] : ((const double *)m->values)[k];
        double d = (entry - centres[j]) * (1 / unit);
        moments[3 * j] += 1, moments[3 * j + 1] += d, moments[3 * j + 2] += d * d;
    }
}

/* The `count` greatest eigenvalues of a tridiagonal matrix T with entries of at most 1, by bisection:
 * T - x has a positive pivot for each eigenvalue above x (Barth, Martin and Wilkinson, Numer. Math. 9,
 * 1967). Each division waits for the one before it, so several values are sought side by side.
 * squares[i] is that of the entry to the left of diagonal[i]. */
EXPORT
void bisect(Int size, const double *diagonal, const double *squares, Int count, double *values)
{
    enum { BATCH = 12 };
    for (Int first = 0; first < count; first += BATCH) {
        double x[BATCH] = {0}, pivots[BATCH], above[BATCH];
        for (double step = 2; step > DBL_EPSILON / 8; step /= 2) {
            FOR(j, 0, BATCH) pivots[j] = 1, above[j] = 0;
            FOR(i, 0, size) FOR(j, 0, BATCH) {
                const double pivot = diagonal[i] - x[j] - squares[i] / pivots[j];
                pivots[j] = pivot + copysign(DBL_MIN, pivot);
                above[j] += 0.5 + copysign(0.5, pivot);
            }
            FOR(j, 0, BATCH) x[j] += above[j] > first + j ? step : -step;
        }
        FOR(j, 0, MIN(BATCH, count - first)) values[first + j] = x[j];
    }
}

/* The finaliser of SplitMix64. */
static inline uint64_t mix(uint64_t z)
{
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

static inline double uniform(uint64_t key, uint64_t counter)
{
    return (double)(int64_t)mix(key + counter * 0x9e3779b97f4a7c15u) * 0x1p-63;
}

/* Uniform on [-1, 1), a function of the key and the row's number alone. */
EXPORT
void random_column(uint64_t key, Int rows, const Int *numbers, Int parts, double *column)
{
    key = mix(key);
    FOR(r, 0, rows) FOR(part, 0, parts) *column++ = uniform(key, 2 * (uint64_t)numbers[r] + part + 1);
}

/* Two standard normal numbers for each row, `step` doubles apart, by the polar method (Marsaglia
 * and Bray, SIAM Rev. 6(3), 1964). A point outside the disc is drawn again with the next key. Rows
 * come in batches, so that no branch depends on a point. */
EXPORT
void gaussian_pairs(uint64_t key, Int rows, const Int *numbers, Int step, double *x, double *y)
{
    enum { BATCH = 256 };
    for (Int first = 0; first < rows; first += BATCH) {
        Int count = MIN(BATCH, rows - first), pending[BATCH], left = count;
        double u[BATCH], v[BATCH], squares[BATCH];
        FOR(i, 0, count) pending[i] = i;
        for (uint64_t own = mix(key + 1); left; own = mix(own + 1)) {
            Int outside = 0;
            FOR(k, 0, left) {
                const Int i = pending[outside] = pending[k];
                const uint64_t counter = 2 * (uint64_t)numbers[first + i];
                u[i] = uniform(own, counter + 1), v[i] = uniform(own, counter + 2);
                squares[i] = u[i] * u[i] + v[i] * v[i];
                outside += (squares[i] >= 1) | (squares[i] == 0);
            }
            left = outside;
        }
        FOR(i, 0, count) squares[i] = -2 * log(squares[i]) / squares[i];
        FOR(i, 0, count) {
            const double factor = sqrt(squares[i]);
            x[(first + i) * step] = u[i] * factor, y[(first + i) * step] = v[i] * factor;
        }
    }
}

/* A sum of hashes of (place, word), so that any split of the words adds up to the same. */
EXPORT
uint64_t checksum(Int count, const uint64_t *places, const uint64_t *words, Int parts)
{
    uint64_t sum = 0;
    for (Int i = 0; i < count; i++)
        for (Int part = 0; part < parts; part++)
            sum += mix(mix(2 * places[i] + part + 1) ^ *words++);
    return sum;
}
