/* The NORMAL product of kernel.c in single precision, for a sparse matrix of floats with 32-bit
 * columns. It is included once for each length of vector, and a panel's row is `n` vectors.
 */
#define Vector NAME(Singles)
typedef float Vector __attribute__((vector_size(4 * LANES), may_alias));

/* A row of `both` holds that of the source and then that of the target, in one cache line or two. */
TARGET INLINE void NAME(single_rows)(const Product *product, Int first, Int last, Vector *both, int n)
{
    const Product p = *product;
    const Int *starts = p.matrix->starts, scattered = p.matrix->scattered_entries;
    const int32_t *columns = p.matrix->columns;
    const float *values = p.matrix->values;
    double shift[16] = {0}, totals[16] = {0}; /* another thread's sums may share a cache line */
    if (p.left) FOR(lane, 0, p.width) shift[lane] = p.shift[lane];
#define PAIR(k) (both + (Int)columns[k] * 2 * n)
    FOR(i, first, last) {
        const Int r = p.rows ? p.rows[i] : i, end = starts[r + 1];
        Vector parts[4][4] = {0}, y[4];
        Int k = starts[r];
        for (; k + 3 < end; k += 4) {
            __builtin_prefetch(values + k + STREAM_AHEAD), __builtin_prefetch(columns + k + STREAM_AHEAD);
            if (k + AHEAD + 3 < scattered) COLUMNS(e, 4) __builtin_prefetch(PAIR(k + e + AHEAD));
            COLUMNS(e, 4) COLUMNS(v, n) parts[e][v] += values[k + e] * PAIR(k + e)[v];
        }
        for (; k < end; k++) COLUMNS(v, n) parts[0][v] += values[k] * PAIR(k)[v];
        COLUMNS(v, n) y[v] = (parts[0][v] + parts[1][v]) + (parts[2][v] + parts[3][v]);
        if (p.left) COLUMNS(v, n) COLUMNS(lane, LANES) {
            y[v][lane] -= p.left[r] * shift[v * LANES + lane];
            totals[v * LANES + lane] += p.left[r] * y[v][lane];
        }
        for (k = starts[r]; k + 3 < end; k += 4) COLUMNS(v, n) {
            Vector *rows[4], sums[4];
            COLUMNS(e, 4) rows[e] = PAIR(k + e) + n + v, sums[e] = *rows[e] + values[k + e] * y[v];
            COLUMNS(e, 4) *rows[e] = sums[e];
        }
        for (; k < end; k++) COLUMNS(v, n) PAIR(k)[n + v] += values[k] * y[v];
    }
    if (p.left) FOR(lane, 0, p.width) p.sums[lane] += totals[lane];
}

TARGET static void NAME(single)(const Product *p, Int first, Int last, float *both)
{
    if (p->width <= LANES) NAME(single_rows)(p, first, last, (Vector *)both, 1);
    else if (LANES == 8 || p->width == 2 * LANES) NAME(single_rows)(p, first, last, (Vector *)both, 2);
    else NAME(single_rows)(p, first, last, (Vector *)both, 4);
}

#undef Vector
#undef NAME
#undef LANES
#undef TARGET
