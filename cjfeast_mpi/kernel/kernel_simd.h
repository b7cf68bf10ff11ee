/* The loops of kernel.c for vectors of LANES doubles; included once per instruction set.
 * The arguments n (vectors per panel row), value_bytes and index_bytes are constants once inlined.
 * So is the style of the rows; LONG_ROWS needs n = 1.
 */
#define Vector NAME(Vector)
typedef double Vector __attribute__((vector_size(8 * LANES), aligned(8), may_alias));
#define MOST (16 / LANES)
#define EACH(v) _Pragma("GCC unroll 8") for (int v = 0; v < n; v++)
#define COLUMN(k)                                                                                 \
    (index_bytes == 2   ? ((const uint16_t *)m->columns)[k]                                       \
     : index_bytes == 4 ? ((const int32_t *)m->columns)[k]                                        \
                        : ((const Int *)m->columns)[k])
#define VALUE(k) (value_bytes == 4 ? ((const float *)m->values)[k] : ((const double *)m->values)[k])
#define PREFETCH(x, k, writes)                                                                    \
    if (v * LANES % 8 == 0)                                                                       \
    __builtin_prefetch(x + (Int)COLUMN(MIN(k + AHEAD, m->scattered_entries - 1)) * n + v, writes)
#define IS_COMPLEX (value_bytes == 16)

TARGET INLINE Vector NAME(times_i)(Vector x)
{
    Vector y;
    for (int lane = 0; lane < LANES; lane += 2) y[lane] = -x[lane + 1], y[lane + 1] = x[lane];
    return y;
}

/* sum = (row r of the matrix) x. Several accumulators hide the latency of the multiply-add. */
TARGET INLINE void NAME(gather)(const Csr *m, Int r, const Vector *x, Vector *sum, int style,
                                int n, int value_bytes, int index_bytes)
{
    Vector other[MOST];
    EACH(v) sum[v] = other[v] = (Vector){0};
    Int k = m->starts[r], end = m->starts[r + 1];
    if (IS_COMPLEX) {
        for (; k < end; k++) {
            const Vector *row = x + (Int)COLUMN(k) * n;
            EACH(v) sum[v] += VALUE(2 * k) * row[v], other[v] += VALUE(2 * k + 1) * row[v];
        }
        EACH(v) sum[v] += NAME(times_i)(other[v]);
        return;
    }
    if (style == SCATTERED) {
        for (; k < end; k++) {
            EACH(v) PREFETCH(x, k, 0);
            EACH(v) sum[v] += VALUE(k) * x[(Int)COLUMN(k) * n + v];
        }
        return;
    }
    if (style == LONG_ROWS) { /* short ones overlap each other instead */
        Vector third = {0}, fourth = {0};
        for (; k + 3 < end; k += 4) {
            sum[0] += VALUE(k) * x[COLUMN(k)], other[0] += VALUE(k + 1) * x[COLUMN(k + 1)];
            third += VALUE(k + 2) * x[COLUMN(k + 2)], fourth += VALUE(k + 3) * x[COLUMN(k + 3)];
        }
        sum[0] += third, other[0] += fourth;
    }
    for (; k + 1 < end; k += 2) {
        const Vector *row = x + (Int)COLUMN(k) * n, *next = x + (Int)COLUMN(k + 1) * n;
        EACH(v) sum[v] += VALUE(k) * row[v], other[v] += VALUE(k + 1) * next[v];
    }
    if (k < end) EACH(v) sum[v] += VALUE(k) * x[(Int)COLUMN(k) * n + v];
    EACH(v) sum[v] += other[v];
}

/* z += (row r of the matrix)^H y */
TARGET INLINE void NAME(scatter)(const Csr *m, Int r, const Vector *y, Vector *z, int style, int n,
                                 int value_bytes, int index_bytes)
{
    Vector turned[MOST];
    if (IS_COMPLEX) EACH(v) turned[v] = NAME(times_i)(y[v]);
    for (Int k = m->starts[r], end = m->starts[r + 1]; k < end; k++) {
        Vector *row = z + (Int)COLUMN(k) * n;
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
        else NAME(gather)(&m, r, current, sum, style, n, value_bytes, index_bytes);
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
    if (p.mode == NORMAL) {
        for (Int i = p.first; i < p.last; i++) {
            Vector y[MOST];
            Int r = p.rows ? p.rows[i] : i;
            NAME(gather)(&m, r, source, y, style, n, value_bytes, index_bytes);
            NAME(scatter)(&m, r, y, (Vector *)p.target, style, n, value_bytes, index_bytes);
        }
        return;
    }
    /* Rows cross between the two layouts in batches, so that each column moves in a run. */
    enum { BATCH = 32 };
    double batch[BATCH * 16] __attribute__((aligned(64))) = {0};
    for (Int first = p.first; first < p.last; first += BATCH) {
        Int count = MIN(BATCH, p.last - first), rows[BATCH];
        for (Int i = 0; i < count; i++) rows[i] = p.rows ? p.rows[first + i] : first + i;
        if (p.mode == FORWARD)
            for (Int i = 0; i < count; i++) {
                Vector y[MOST];
                NAME(gather)(&m, rows[i], source, y, style, n, value_bytes, index_bytes);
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
                NAME(scatter)(&m, rows[i], y, (Vector *)p.target, style, n, value_bytes, index_bytes);
            }
    }
}

#define MEMBER(g) _Pragma("GCC unroll 4") for (int g = 0; g < group; g++)
#define REAL(k) VALUE((k) << IS_COMPLEX)
#define IMAGINARY(k) VALUE(2 * (k) + 1)
#define TIMES(k, x, turned) (IS_COMPLEX ? REAL(k) * (x) + IMAGINARY(k) * (turned) : REAL(k) * (x))

/* Rows r to r + group - 1 of an upper triangular M, each with its diagonal entry first. Beyond
 * their own triangle they share one pattern, so each row of x is fetched once for them all. */
TARGET INLINE void NAME(substitute_group)(const Csr *m, Int r, const double *inverse, Vector *x,
                                          Int adjoint, int group, int n, int value_bytes,
                                          int index_bytes)
{
    Vector y[SUPERNODE][MOST], turned[SUPERNODE][MOST];
    Int tails[SUPERNODE];
    MEMBER(g) tails[g] = m->starts[r + g] + group - g;
    const Int shared = tails[group - 1], length = m->starts[r + group] - shared;
    if (adjoint) {
        MEMBER(g) EACH(v) {
            Vector sum = x[(r + g) * n + v];
            MEMBER(h) if (h < g) sum -= TIMES(m->starts[r + h] + g - h, y[h][v], turned[h][v]);
            y[g][v] = inverse[(r + g) << IS_COMPLEX] * sum;
            if (IS_COMPLEX) y[g][v] -= inverse[2 * (r + g) + 1] * NAME(times_i)(sum);
            x[(r + g) * n + v] = y[g][v];
            turned[g][v] = IS_COMPLEX ? -NAME(times_i)(y[g][v]) : y[g][v];
        }
        for (Int k = 0; k < length; k++) EACH(v) {
            Vector *entry = x + (Int)COLUMN(shared + k) * n + v, sum = *entry;
            MEMBER(g) sum -= TIMES(tails[g] + k, y[g][v], turned[g][v]);
            *entry = sum;
        }
        return;
    }
    MEMBER(g) EACH(v) y[g][v] = turned[g][v] = (Vector){0};
    for (Int k = 0; k < length; k++) EACH(v) {
        Vector entry = x[(Int)COLUMN(shared + k) * n + v];
        MEMBER(g) y[g][v] += REAL(tails[g] + k) * entry;
        if (IS_COMPLEX) MEMBER(g) turned[g][v] += IMAGINARY(tails[g] + k) * entry;
    }
    MEMBER(i) EACH(v) {
        const int g = group - 1 - i;
        Vector sum = x[(r + g) * n + v] - y[g][v];
        if (IS_COMPLEX) sum -= NAME(times_i)(turned[g][v]);
        MEMBER(h) if (h > g) sum -= TIMES(m->starts[r + g] + h - g, y[h][v], NAME(times_i)(y[h][v]));
        y[g][v] = inverse[(r + g) << IS_COMPLEX] * sum;
        if (IS_COMPLEX) y[g][v] += inverse[2 * (r + g) + 1] * NAME(times_i)(sum);
        x[(r + g) * n + v] = y[g][v];
    }
}

TARGET INLINE void NAME(substitute_rows)(const Triangle *triangle, Vector *x, Int adjoint, int n,
                                         int value_bytes, int index_bytes)
{
    const Triangle t = *triangle;
    const Csr m = *t.matrix;
    for (Int i = 0; i < t.groups; i++) {
        const Int *first = t.firsts + (adjoint ? i : t.groups - 1 - i);
        if (first[1] - first[0] == SUPERNODE)
            NAME(substitute_group)(&m, *first, t.inverse_diagonal, x, adjoint, SUPERNODE, n,
                                   value_bytes, index_bytes);
        else
            NAME(substitute_group)(&m, *first, t.inverse_diagonal, x, adjoint, 1, n, value_bytes,
                                   index_bytes);
    }
}

#define BY_INDEX(f, m, ...) ((m)->index_bytes == 8 ? f(__VA_ARGS__, 8) : f(__VA_ARGS__, 4))
#define BY_TYPE(f, m, ...)                                                                        \
    ((m)->value_bytes == 16  ? BY_INDEX(f, m, __VA_ARGS__, 16)                                    \
     : (m)->value_bytes == 8 ? BY_INDEX(f, m, __VA_ARGS__, 8)                                     \
     : (m)->index_bytes == 2 ? f(__VA_ARGS__, 4, 2)                                               \
                             : f(__VA_ARGS__, 4, 4))
#define SPECIALISE(f, m, width, ...)                                                              \
    if (LANES == 2 && width == 2) BY_TYPE(f, m, __VA_ARGS__, 1);                                  \
    else if (width == 8) BY_TYPE(f, m, __VA_ARGS__, 8 / LANES);                                   \
    else BY_TYPE(f, m, __VA_ARGS__, 16 / LANES)

TARGET static void NAME(recur)(const Csr *m, const Recurrence *state, Int j, Int first, Int last)
{
    const int long_rows = m->starts[last] - m->starts[first] >= LONG_ROW * (last - first);
    if (long_rows && LANES == 8 && state->width == 8)
        BY_TYPE(NAME(recur_rows), m, m, state, j, first, last, LONG_ROWS, 1);
    else SPECIALISE(NAME(recur_rows), m, state->width, m, state, j, first, last, PLAIN);
}

TARGET static void NAME(multiply)(const Product *p)
{
    if (p->matrix->scattered_entries && p->width == 8)
        BY_TYPE(NAME(multiply_rows), p->matrix, p, SCATTERED, 8 / LANES);
    else SPECIALISE(NAME(multiply_rows), p->matrix, p->width, p, PLAIN);
}

TARGET static void NAME(substitute)(const Triangle *t, double *panel, Int adjoint)
{
    if (t->matrix->value_bytes == 16)
        BY_INDEX(NAME(substitute_rows), t->matrix, t, (Vector *)panel, adjoint, 16 / LANES, 16);
    else BY_INDEX(NAME(substitute_rows), t->matrix, t, (Vector *)panel, adjoint, 8 / LANES, 8);
}

/* `group` columns of Q against a row-major tile, with their rows of H held in registers. */
TARGET INLINE void NAME(project_group)(Int subtract, Int rows, const double *Q, Int stride,
                                       Vector *tile, Vector *H, int group)
{
    const int n = 8 / LANES;
    Vector h[8][8 / LANES];
#define GROUP(c) _Pragma("GCC unroll 8") for (int c = 0; c < group; c++)
    GROUP(c) EACH(v) h[c][v] = subtract ? H[c * n + v] : (Vector){0};
    for (Int first = 0; first < rows; first += 8) {
        Int last = MIN(first + 8, rows);
        GROUP(c) __builtin_prefetch(Q + (group + c) * stride + first, 0, 2);
        if (subtract)
            for (Int r = first; r < last; r++) EACH(v) {
                Vector sum = Q[r] * h[0][v];
                GROUP(c) if (c) sum += Q[r + c * stride] * h[c][v];
                tile[r * n + v] -= sum;
            }
        else
            for (Int r = first; r < last; r++)
                GROUP(c) EACH(v) h[c][v] += Q[r + c * stride] * tile[r * n + v];
    }
    if (!subtract) GROUP(c) EACH(v) H[c * n + v] += h[c][v];
}

TARGET static void NAME(project)(Int subtract, Int rows, const double *Q, Int stride, Int columns,
                                 double *tile, double *H)
{
    Int c = 0;
    for (; c + LANES <= columns; c += LANES)
        NAME(project_group)(subtract, rows, Q + c * stride, stride, (Vector *)tile,
                            (Vector *)(H + 8 * c), LANES);
    for (; c < columns; c++)
        NAME(project_group)(subtract, rows, Q + c * stride, stride, (Vector *)tile,
                            (Vector *)(H + 8 * c), 1);
}

#undef Vector
#undef NAME
#undef LANES
#undef TARGET
