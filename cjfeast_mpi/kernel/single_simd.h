/* The NORMAL product of kernel.c in single precision, for a sparse matrix of floats with 32-bit
 * columns. It is included once for each length of vector, and a panel's row is `n` vectors.
 */
#define Vector NAME(Singles)
#if LANES == 1
typedef float Vector;
#define LANE(x, lane) (x)
#else
typedef float Vector __attribute__((vector_size(4 * LANES), may_alias));
#define LANE(x, lane) (x)[lane]
#endif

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
        Vector parts[4][16 / LANES] = {0}, y[16 / LANES];
        Int k = starts[r];
        for (; k + 3 < end; k += 4) {
            FETCH(values + k + STREAM_AHEAD), FETCH(columns + k + STREAM_AHEAD);
            if (k + AHEAD + 3 < scattered) COLUMNS(e, 4) FETCH(PAIR(k + e + AHEAD));
            COLUMNS(e, 4) COLUMNS(v, n) parts[e][v] += values[k + e] * PAIR(k + e)[v];
        }
        for (; k < end; k++) COLUMNS(v, n) parts[0][v] += values[k] * PAIR(k)[v];
        COLUMNS(v, n) y[v] = (parts[0][v] + parts[1][v]) + (parts[2][v] + parts[3][v]);
        if (p.left) COLUMNS(v, n) COLUMNS(lane, LANES) {
            LANE(y[v], lane) -= p.left[r] * shift[v * LANES + lane];
            totals[v * LANES + lane] += p.left[r] * LANE(y[v], lane);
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

TARGET void NAME(single)(const Product *p, Int first, Int last, float *both)
{
    if (LANES <= 4 && p->width <= 4) NAME(single_rows)(p, first, last, (Vector *)both, 4 / LANES);
    else if (p->width <= 8) NAME(single_rows)(p, first, last, (Vector *)both, 8 / LANES);
    else NAME(single_rows)(p, first, last, (Vector *)both, 16 / LANES);
}

#undef Vector
#undef NAME
#undef LANE
#undef LANES
#undef TARGET
