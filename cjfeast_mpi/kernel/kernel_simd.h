/* The loops of kernel.c for vectors of LANES doubles and panels of up to WIDEST, included once per
 * instruction set.
 * The arguments n (vectors per panel row), value_bytes and index_bytes are constants once inlined.
 * So is the style of the rows.
 */
#define Vector NAME(Vector)
#if LANES == 1 /* GCC would move a vector of one double through the integer registers */
typedef double Vector;
#define LANE(x, lane) (x)
#else
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define LANE(x, lane) (x)[lane]
#endif
#define MOST (WIDEST / LANES)
#define EACH(v) UNROLLED for (int v = 0; v < n; v++)
#define FOUR(i) UNROLLED for (int i = 0; i < 4; i++)
#define COLUMN(k) (index_bytes == 2 ? ((const uint16_t *)m->columns)[k] : ((const int32_t *)m->columns)[k])
#define VALUE(k) (value_bytes == 4 ? ((const float *)m->values)[k] : ((const double *)m->values)[k])
#define ROW(x, k) ((Vector *)((const char *)(x) + COLUMN(k) * pitch)) /* bytes from row to row */
#define PREFETCH(x, k, writes)                                                                    \
    if (v * LANES % 8 == 0)                                                                       \
    FETCH(ROW(x, MIN(k + AHEAD, m->scattered_entries - 1)) + v, writes)
#define PREFETCH_FOUR(x, k, writes)                                                               \
    do {                                                                                          \
        if (k + AHEAD + 4 <= m->scattered_entries) FOUR(i) FETCH(ROW(x, k + AHEAD + i), writes);  \
    } while (0)
#define PREFETCH_ENTRY(value, column)                                                             \
    FETCH((const char *)m->values + (value) * value_bytes),                          \
        FETCH((const char *)m->columns + (column) * index_bytes)
#define IS_COMPLEX (value_bytes == 16)

/* Vector v of i times a row, whose complex numbers are interleaved. */
TARGET INLINE Vector NAME(times_i)(const Vector *row, int v)
{
    if (LANES == 1) return v % 2 ? row[v - 1] : -row[(v + 1) % MOST];
    Vector y = row[v];
    for (int lane = 0; lane + 1 < LANES; lane += 2)
        LANE(y, lane) = -LANE(row[v], lane + 1), LANE(y, lane + 1) = LANE(row[v], lane);
    return y;
}

/* sum = (row r of the matrix) x. Several accumulators hide the latency of the multiply-add. */
TARGET INLINE void NAME(gather)(const Csr *m, Int r, const Vector *x, Int pitch, Vector *sum,
                                int style, int n, int value_bytes, int index_bytes)
{
    Vector other[MOST];
    EACH(v) sum[v] = other[v] = (Vector){0};
    Int k = m->starts[r], end = m->starts[r + 1];
    if (IS_COMPLEX) {
        for (; k < end; k++) {
            const Vector *row = ROW(x, k);
            EACH(v) sum[v] += VALUE(2 * k) * row[v], other[v] += VALUE(2 * k + 1) * row[v];
        }
        EACH(v) sum[v] += NAME(times_i)(other, v);
        return;
    }
    if (style == SCATTERED) {
        for (; k < end; k++) {
            EACH(v) PREFETCH(x, k, 0);
            EACH(v) sum[v] += VALUE(k) * ROW(x, k)[v];
        }
        return;
    }
    if (style != PLAIN && n == 1) { /* short ones overlap each other instead */
        Vector third = {0}, fourth = {0};
        for (; k + 3 < end; k += 4) {
            PREFETCH_ENTRY(k + STREAM_AHEAD, k + STREAM_AHEAD);
            if (style == NARROW_SCATTERED) PREFETCH_FOUR(x, k, 0);
            sum[0] += VALUE(k) * *ROW(x, k), other[0] += VALUE(k + 1) * *ROW(x, k + 1);
            third += VALUE(k + 2) * *ROW(x, k + 2), fourth += VALUE(k + 3) * *ROW(x, k + 3);
        }
        PREFETCH_ENTRY(k + STREAM_AHEAD, k + STREAM_AHEAD);
        if (style == NARROW_SCATTERED) PREFETCH_FOUR(x, k, 0);
        for (; k < end; k++) sum[0] += VALUE(k) * *ROW(x, k);
        sum[0] = (sum[0] + other[0]) + (third + fourth);
        return;
    }
    for (; k + 1 < end; k += 2) {
        const Vector *row = ROW(x, k), *next = ROW(x, k + 1);
        EACH(v) sum[v] += VALUE(k) * row[v], other[v] += VALUE(k + 1) * next[v];
    }
    if (k < end) EACH(v) sum[v] += VALUE(k) * ROW(x, k)[v];
    EACH(v) sum[v] += other[v];
}

/* z += (row r of the matrix)^H y */
TARGET INLINE void NAME(scatter)(const Csr *m, Int r, const Vector *y, Vector *z, Int pitch,
                                 int style, int n, int value_bytes, int index_bytes)
{
    Vector turned[MOST];
    if (IS_COMPLEX) EACH(v) turned[v] = NAME(times_i)(y, v);
    Int k = m->starts[r], end = m->starts[r + 1];
    /* A target that shares its cache lines with the source has been fetched with it. */
    const int fetches = style == NARROW_SCATTERED && pitch == sizeof *z;
    /* A row has no column twice, so a few loads need not wait for each other's stores. */
    const int few = n <= 2 ? 4 : 2;
    for (; n <= 4 && !IS_COMPLEX && k + few <= end; k += few) {
        Vector *rows[4], sums[4][MOST];
        if (fetches) PREFETCH_FOUR(z, k, 1);
        COLUMNS(i, few) {
            rows[i] = ROW(z, k + i);
            if (style == SCATTERED) EACH(v) PREFETCH(z, k + i, 1);
            EACH(v) sums[i][v] = rows[i][v] + VALUE(k + i) * y[v];
        }
        COLUMNS(i, few) EACH(v) rows[i][v] = sums[i][v];
    }
    if (fetches) PREFETCH_FOUR(z, k, 1);
    for (; k < end; k++) {
        Vector *row = ROW(z, k);
        if (style == SCATTERED) EACH(v) PREFETCH(z, k, 1);
        double real = VALUE(k << IS_COMPLEX), imaginary = IS_COMPLEX ? VALUE(2 * k + 1) : 0;
        if (IS_COMPLEX) EACH(v) row[v] += real * y[v] - imaginary * turned[v];
        else EACH(v) row[v] += real * y[v];
    }
}

TARGET INLINE void NAME(recur_rows)(const Csr *matrix, const Recurrence *state, Int j, Int first,
                                    Int last, int style, int n, int value_bytes,
                                    int index_bytes)
{
    const Csr m = *matrix;
    const Step step = state->steps[j];
    const Vector *current = (const Vector *)state->terms[j & 1];
    Vector *previous = (Vector *)state->terms[~j & 1];
    Vector *total = (Vector *)state->total, *product = (Vector *)state->product;
    const int adds = step.weight_previous != 0 || step.weight_current != 0 || step.weight_next != 0;
    Vector *dots = state->dots ? (Vector *)state->dots + 2 * j * n : NULL;
    Vector squares[MOST], crosses[MOST], sum[MOST];
    EACH(v) squares[v] = crosses[v] = (Vector){0};
    for (Int r = first; r < last; r++) {
        if (product) EACH(v) sum[v] = product[r * n + v], product[r * n + v] = (Vector){0};
        else NAME(gather)(&m, r, current, n * sizeof *sum, sum, style, n, value_bytes, index_bytes);
        EACH(v) {
            Vector now = current[r * n + v], before = previous[r * n + v];
            Vector next = step.alpha * sum[v] + (step.beta * now - before);
            previous[r * n + v] = next;
            if (adds)
                total[r * n + v] += step.weight_previous * before + step.weight_current * now +
                                    step.weight_next * next;
            if (dots) squares[v] += next * next, crosses[v] += next * now;
        }
    }
    if (dots) EACH(v) dots[v] += squares[v], dots[n + v] += crosses[v];
}

TARGET INLINE void NAME(multiply_rows)(const Product *product, int style, int n, int value_bytes,
                                       int index_bytes)
{
    const Product p = *product;
    const Csr m = *p.matrix;
    const Vector *source = (const Vector *)p.source;
    Vector *target = (Vector *)p.target;
    if (p.mode == NORMAL) {
        Vector y[MOST], sums[MOST];
        if (!p.rows && !p.left) { /* the commonest case, with nothing else in the registers */
            for (Int r = p.first; r < p.last; r++) {
                NAME(gather)(&m, r, source, p.pitch, y, style, n, value_bytes, index_bytes);
                NAME(scatter)(&m, r, y, target, p.pitch, style, n, value_bytes, index_bytes);
            }
            return;
        }
        EACH(v) sums[v] = (Vector){0};
        for (Int i = p.first; i < p.last; i++) {
            Int r = p.rows ? p.rows[i] : i;
            NAME(gather)(&m, r, source, p.pitch, y, style, n, value_bytes, index_bytes);
            if (p.left) EACH(v) {
                y[v] -= p.left[r] * ((const Vector *)p.shift)[v];
                sums[v] += p.left[r] * y[v];
            }
            NAME(scatter)(&m, r, y, target, p.pitch, style, n, value_bytes, index_bytes);
        }
        if (p.left) EACH(v) ((Vector *)p.sums)[v] += sums[v];
        return;
    }
    /* Rows cross between the two layouts in batches, so that each column moves in a run. */
    enum { BATCH = 32 };
    _Alignas(64) double batch[BATCH * 16] = {0};
    for (Int first = p.first; first < p.last; first += BATCH) {
        Int count = MIN(BATCH, p.last - first), rows[BATCH];
        for (Int i = 0; i < count; i++) rows[i] = p.rows ? p.rows[first + i] : first + i;
        if (p.mode == FORWARD)
            for (Int i = 0; i < count; i++) {
                Vector y[MOST];
                NAME(gather)(&m, rows[i], source, p.pitch, y, style, n, value_bytes, index_bytes);
                EACH(v) ((Vector *)batch)[i * n + v] = y[v];
            }
        for (Int lane = 0; lane < p.lanes; lane++) {
            double *column = p.block + (lane >> IS_COMPLEX) * p.stride + (lane & IS_COMPLEX);
            if (p.mode == FORWARD)
                for (Int i = 0; i < count; i++)
                    column[rows[i] << IS_COMPLEX] = batch[i * n * LANES + lane];
            else
                for (Int i = 0; i < count; i++)
                    batch[i * n * LANES + lane] = column[rows[i] << IS_COMPLEX];
        }
        if (p.mode == ADJOINT)
            for (Int i = 0; i < count; i++) {
                Vector y[MOST];
                EACH(v) y[v] = ((Vector *)batch)[i * n + v];
                NAME(scatter)(&m, rows[i], y, target, p.pitch, style, n, value_bytes, index_bytes);
            }
    }
}

#define MEMBER(g) UNROLLED for (int g = 0; g < group; g++)
#define REAL(k) VALUE((k) << IS_COMPLEX)
#define IMAGINARY(k) VALUE(2 * (k) + 1)
#define TIMES(k, x, turned) (IS_COMPLEX ? REAL(k) * (x) + IMAGINARY(k) * (turned) : REAL(k) * (x))

/* The next two take `group` rows of an upper triangular M that share a pattern, so that each row of x
 * is fetched once for them all. This one solves with the adjoint, from the first row on. */
TARGET INLINE void NAME(forward)(const Csr *m, Group rows, const double *inverse, Vector *x, int group,
                                 int n, int value_bytes, int index_bytes)
{
    const Int r = rows.first, shared = rows.pattern, length = rows.length;
    Vector y[SUPERNODE][MOST], turned[SUPERNODE][MOST];
    Int tails[SUPERNODE];
    MEMBER(g) tails[g] = m->starts[r + g] + group - g;
    MEMBER(g) {
        Vector sum[MOST];
        EACH(v) {
            sum[v] = x[(r + g) * n + v];
            MEMBER(h) if (h < g) sum[v] -= TIMES(m->starts[r + h] + g - h, y[h][v], turned[h][v]);
        }
        EACH(v) {
            y[g][v] = inverse[(r + g) << IS_COMPLEX] * sum[v];
            if (IS_COMPLEX) y[g][v] -= inverse[2 * (r + g) + 1] * NAME(times_i)(sum, v);
            x[(r + g) * n + v] = y[g][v];
        }
        EACH(v) turned[g][v] = IS_COMPLEX ? -NAME(times_i)(y[g], v) : y[g][v];
    }
    for (Int k = 0; k < length; k++) EACH(v) {
        Vector *entry = x + (Int)COLUMN(shared + k) * n + v, sum = *entry;
        if (!v) PREFETCH_ENTRY(tails[0] + group * k + FACTOR_AHEAD, shared + k + FACTOR_AHEAD / 4);
        MEMBER(g) sum -= TIMES(tails[g] + k, y[g][v], turned[g][v]);
        *entry = sum;
    }
}

/* This one solves with M itself, for n of the `pitch` vectors in each row of x. */
TARGET INLINE void NAME(backward)(const Csr *m, Group rows, const double *inverse, Vector *x, int group,
                                  int pitch, int n, int value_bytes, int index_bytes)
{
    const Int r = rows.first, shared = rows.pattern, length = rows.length;
    Vector y[SUPERNODE][MOST], turned[SUPERNODE][MOST];
    Int tails[SUPERNODE];
    MEMBER(g) tails[g] = m->starts[r + g] + group - g;
    MEMBER(g) EACH(v) y[g][v] = turned[g][v] = (Vector){0};
    for (Int k = 0; k < length; k++) EACH(v) {
        Vector entry = x[(Int)COLUMN(shared + k) * pitch + v];
        if (!v)
            PREFETCH_ENTRY(tails[group - 1] + length - group * k - FACTOR_AHEAD,
                           shared + length - k - FACTOR_AHEAD / 4);
        MEMBER(g) y[g][v] += REAL(tails[g] + k) * entry;
        if (IS_COMPLEX) MEMBER(g) turned[g][v] += IMAGINARY(tails[g] + k) * entry;
    }
    MEMBER(i) {
        const int g = group - 1 - i;
        Vector sum[MOST];
        EACH(v) {
            sum[v] = x[(r + g) * pitch + v] - y[g][v];
            if (IS_COMPLEX) sum[v] -= NAME(times_i)(turned[g], v);
            MEMBER(h) if (h > g) sum[v] -= TIMES(m->starts[r + g] + h - g, y[h][v], NAME(times_i)(y[h], v));
        }
        EACH(v) {
            y[g][v] = inverse[(r + g) << IS_COMPLEX] * sum[v];
            if (IS_COMPLEX) y[g][v] += inverse[2 * (r + g) + 1] * NAME(times_i)(sum, v);
            x[(r + g) * pitch + v] = y[g][v];
        }
    }
}

TARGET INLINE void NAME(substitute_rows)(const Triangle *triangle, Vector *x, Int adjoint, int n,
                                         int value_bytes, int index_bytes)
{
    const Triangle t = *triangle;
    const Csr m = t.matrix;
    /* AVX2 has registers for a complex supernode's sums of one vector. Narrower vectors lose by that. */
    const int few = LANES == 4 && IS_COMPLEX ? 1 : n;
    for (Int i = 0; i < t.count; i++) {
        const Group *rows = t.groups + (adjoint ? i : t.count - 1 - i);
        if (t.owners && t.owners[rows - t.groups] != t.owner) continue;
        const int is_single = rows[1].first - rows[0].first != SUPERNODE;
#define SOLVE(way, ...) NAME(way)(&m, *rows, t.inverse_diagonal, __VA_ARGS__, value_bytes, index_bytes)
        if (adjoint && is_single) SOLVE(forward, x, 1, n);
        else if (adjoint) SOLVE(forward, x, SUPERNODE, n);
        else if (is_single) SOLVE(backward, x, 1, n, n);
        else for (int v = 0; v < n; v += few) SOLVE(backward, x + v, SUPERNODE, n, few);
    }
}

#define BY_FIELD(f, m, ...) ((m)->value_bytes == 16 ? f(__VA_ARGS__, 16, 4) : f(__VA_ARGS__, 8, 4))
#define BY_ENTRY(f, m, ...) ((m)->value_bytes == 4 ? f(__VA_ARGS__, 4, 4) : BY_FIELD(f, m, __VA_ARGS__))
#define BY_TYPE(f, m, ...) ((m)->index_bytes == 2 ? f(__VA_ARGS__, 4, 2) : BY_ENTRY(f, m, __VA_ARGS__))
#define BY_WIDTH(by, f, m, width, ...)                                                            \
    (MOST == 1 || width == LANES       ? by(f, m, __VA_ARGS__, 1)                                 \
     : MOST == 2 || width == 2 * LANES ? by(f, m, __VA_ARGS__, MIN(2, MOST))                      \
     : MOST == 4 || width == 4 * LANES ? by(f, m, __VA_ARGS__, MIN(4, MOST))                      \
     : MOST == 8 || width == 8 * LANES ? by(f, m, __VA_ARGS__, MIN(8, MOST))                      \
                                       : by(f, m, __VA_ARGS__, MOST))
#define HAS_ROWS_OF(length, m, first, last) ((m)->starts[last] - (m)->starts[first] >= length * (last - first))

TARGET void NAME(recur)(const Csr *m, const Recurrence *state, Int j, Int first, Int last)
{
    if (state->width == LANES && HAS_ROWS_OF(LONG_ROW, m, first, last))
        BY_TYPE(NAME(recur_rows), m, m, state, j, first, last, LONG_ROWS, 1);
    else BY_WIDTH(BY_TYPE, NAME(recur_rows), m, state->width, m, state, j, first, last, PLAIN);
}

TARGET void NAME(multiply)(const Product *p)
{
    const Csr *m = p->matrix;
    if (WIDEST >= 8 && m->scattered_entries && p->width == 8)
        BY_ENTRY(NAME(multiply_rows), m, p, SCATTERED, 8 / LANES);
    else if (LANES < 8 && p->width == LANES && REPAYS_PREFETCH(m, p->width))
        BY_ENTRY(NAME(multiply_rows), m, p, NARROW_SCATTERED, 1);
    else if (p->width == LANES && HAS_ROWS_OF(LONG_ROW_OF_A_PRODUCT, m, p->first, p->last))
        BY_ENTRY(NAME(multiply_rows), m, p, LONG_ROWS, 1);
    else BY_WIDTH(BY_ENTRY, NAME(multiply_rows), m, p->width, p, PLAIN);
}

TARGET void NAME(substitute)(const Triangle *t, double *panel, Int width, Int adjoint)
{
    BY_WIDTH(BY_FIELD, NAME(substitute_rows), &t->matrix, width, t, (Vector *)panel, adjoint);
}

/* The dense loops take vectors along the rows, so a block of any width fills them. */
#define AT(address) (*(Vector *)(address))

TARGET INLINE Vector NAME(load)(const double *address)
{
    Vector x = AT(address);
    KEEP_IN_REGISTER(x);
    return x;
}

TARGET INLINE double NAME(sum_of_lanes)(Vector x)
{
#if LANES == 8
    typedef double Half __attribute__((vector_size(32)));
    Half half = (Half){x[0], x[1], x[2], x[3]} + (Half){x[4], x[5], x[6], x[7]};
    return (half[0] + half[2]) + (half[1] + half[3]);
#else
    double sum = LANE(x, 0);
    COLUMNS(lane, LANES - 1) sum += LANE(x, lane + 1);
    return sum;
#endif
}

/* H += Q^T W for `group` columns Q and `few` of W, whose rows fill whole vectors. A row of H holds
 * `width` numbers. The loop takes all 16 registers of AVX2, and any more work in here spills one. */
TARGET INLINE void NAME(dots)(Int rows, const double *const *Q, const double *W, Int stride, double *H,
                              Int width, int is_far, int group, int few)
{
    Vector sums[4][4];
    COLUMNS(c, group) COLUMNS(j, few) sums[c][j] = (Vector){0};
    for (Int r = 0; r < rows; r += LANES) {
        Vector q[4];
        if (is_far) COLUMNS(c, group) FETCH(Q[group + c] + r, 0, 2);
        COLUMNS(c, group) q[c] = NAME(load)(Q[c] + r);
        COLUMNS(j, few) {
            Vector w = NAME(load)(W + j * stride + r);
            COLUMNS(c, group) sums[c][j] += q[c] * w;
        }
    }
    COLUMNS(c, group) COLUMNS(j, few) H[c * width + j] += NAME(sum_of_lanes)(sums[c][j]);
}

#define BY_FEW(f, few, ...)                                                                       \
    (few >= 4 ? f(__VA_ARGS__, 4) : few == 3 ? f(__VA_ARGS__, 3) : few == 2 ? f(__VA_ARGS__, 2) : f(__VA_ARGS__, 1))

TARGET void NAME(project)(Columns basis, Int rows, const double *W, Int stride, Int width)
{
    const Int whole = rows / LANES * LANES;
    for (Int held; (held = hold(&basis, 2 * 3)); pass_over(&basis, MIN(held, 3), width)) {
        for (Int j = 0; j < width; j += 4) {
#define DOTS(...) BY_FEW(NAME(dots), width - j, whole, basis.Q, W + j * stride, stride, basis.small + j, width, __VA_ARGS__)
            if (held == 1) DOTS(0, 1);
            else if (held == 2) DOTS(0, 2);
            else if (held == 2 * 3 && basis.is_far) DOTS(1, 3);
            else DOTS(0, 3);
        }
        FOR(r, whole, rows) FOR(c, 0, MIN(held, 3)) FOR(j, 0, width)
            basis.small[c * width + j] += basis.Q[c][r] * W[j * stride + r];
    }
}

/* to = from + Q H for `group` columns Q and `few` of the sums. A `from` of NULL is zeros. */
TARGET INLINE void NAME(add_columns)(Int rows, const double *const *Q, const double *H, Int width,
                                     const double *from, double *to, Int stride, Int group,
                                     int is_far, int few)
{
    Int r = 0;
    for (; r + 2 * LANES <= rows; r += 2 * LANES) {
        Vector sum[4][2];
        COLUMNS(j, few) COLUMNS(v, 2) sum[j][v] = from ? AT(from + j * SUM_ROWS + r + v * LANES) : (Vector){0};
        for (Int c = 0; c < group; c++) {
            const double *q = Q[c] + r;
            if (is_far) FETCH(Q[group + c] + r, 0, 2);
            COLUMNS(j, few) COLUMNS(v, 2) sum[j][v] += H[c * width + j] * AT(q + v * LANES);
        }
        COLUMNS(j, few) COLUMNS(v, 2) AT(to + j * stride + r + v * LANES) = sum[j][v];
    }
    for (; r < rows; r++) {
        double sum[4];
        COLUMNS(j, few) sum[j] = from ? from[j * SUM_ROWS + r] : 0;
        FOR(c, 0, group) COLUMNS(j, few) sum[j] += H[c * width + j] * Q[c][r];
        COLUMNS(j, few) to[j * stride + r] = sum[j];
    }
}

/* Columns whose length is a power of two compete for the eight ways of one set of the cache, so they
 * come six at a time. The last group takes up to twelve, which saves a trip through `sums`. It writes
 * straight to a W of up to four columns; a wider one would lose rows that have yet to be read. */
TARGET void NAME(combine)(Columns basis, Int rows, double *W, Int stride, Int width)
{
    _Alignas(64) double sums[16 * SUM_ROWS];
    for (Int begun = 0, group; hold(&basis, 2 * 6); pass_over(&basis, group, width), begun = 1) {
        const int is_last = basis.left <= 2 * 6, is_direct = is_last && width <= 4;
        group = is_last ? basis.left : 6;
        for (Int j = 0; j < width; j += 4) {
            double *some = sums + j * SUM_ROWS, *from = begun ? some : NULL;
#define ADD(...) BY_FEW(NAME(add_columns), width - j, rows, basis.Q, basis.small + j, width, from, __VA_ARGS__)
            if (is_last) ADD(is_direct ? W : some, is_direct ? stride : SUM_ROWS, group, 0);
            else if (basis.is_far) ADD(some, SUM_ROWS, 6, 1);
            else ADD(some, SUM_ROWS, 6, 0);
        }
    }
    if (width > 4) FOR(j, 0, width) memcpy(W + j * stride, sums + j * SUM_ROWS, rows * sizeof *sums);
}

#undef Vector
#undef NAME
#undef LANE
#undef LANES
#undef WIDEST
#undef TARGET
