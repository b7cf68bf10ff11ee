/* The loops of table.c for an array of Entry, in the arithmetic of Real. Vectors run along the
 * array's lines, so a block of any width fills them.
 * The arguments `adds`, `centring` and `few` are constants once inlined.
 */
#define LANES ((Int)(VECTOR_BYTES / sizeof(Real)))
#define TILE ((Int)(TILE_BYTES / sizeof(Real)))
#define Vector NAME(Vector)
typedef Real Vector __attribute__((vector_size(VECTOR_BYTES), aligned(4), may_alias));
#define AT(address) (*(Vector *)(address))

TARGET INLINE Vector NAME(load)(const Entry *entries)
{
    if (sizeof(Entry) == sizeof(Real)) return AT(entries);
    Vector x;
#if HAS_AVX && VECTOR_BYTES > 16 /* GCC 12 would convert it in two halves */
    typedef float Narrow __attribute__((vector_size(VECTOR_BYTES / 2), aligned(4), may_alias));
    __asm__("vcvtps2pd %1, %0" : "=v"(x) : "m"(*(const Narrow *)entries));
#else
    COLUMNS(lane, LANES) x[lane] = entries[lane];
#endif
    return x;
}

TARGET INLINE Real NAME(sum_of_lanes)(Vector x)
{
    typedef Real Part __attribute__((vector_size(16)));
    const union { Vector whole; Part parts[VECTOR_BYTES / 16]; } split = {x};
    Part sum = split.parts[0];
    COLUMNS(part, VECTOR_BYTES / 16 - 1) sum += split.parts[part + 1];
    Real total = sum[0];
    COLUMNS(lane, (int)(16 / sizeof(Real)) - 1) total += sum[lane + 1];
    return total;
}

/* A run of a group of lines, with the blocks that go with it. */
typedef struct {
    const Entry *lines[GROUP];
    Int length;
    const Real *centres; /* along the run */
    Real own_centres[GROUP];
    Real *X, *H; /* with a row for each place along the run, and for each line */
    Int x_pitch, h_pitch;
    const char *ahead; /* what is fetched meanwhile, `step` bytes at a time, in each of the lines */
    Int step, stride;
} NAME(Run);

/* X += lines^T H if it `adds`, and else H += lines X, for `few` columns.
 * The loop takes all the vector registers. */
TARGET INLINE void NAME(run)(const NAME(Run) *given, int adds, int centring, int few)
{
    const NAME(Run) run = *given;
    const Int whole = run.length / LANES * LANES;
    const char *ahead = run.ahead;
    Vector small[GROUP][4];
    volatile Vector own[GROUP]; /* there is no register left for them */
    COLUMNS(c, GROUP) {
        if (centring == CENTRED_BY_LINE) own[c] = (Vector){0} + run.own_centres[c];
        COLUMNS(j, few) small[c][j] = (Vector){0} + (adds ? run.H[j * run.h_pitch + c] : 0);
    }
    for (Int r = 0; r < whole; r += LANES, ahead += run.step) {
        Vector a[GROUP];
        COLUMNS(c, GROUP) {
            FETCH(ahead + c * run.stride, 0, 2);
            a[c] = NAME(load)(run.lines[c] + r);
            if (centring) a[c] -= centring == CENTRED_ALONG ? AT(run.centres + r) : own[c];
            KEEP_IN_REGISTER(a[c]);
        }
        COLUMNS(j, few) {
            Vector x = AT(run.X + j * run.x_pitch + r);
            KEEP_IN_REGISTER(x);
            COLUMNS(c, GROUP) {
                if (adds) x += a[c] * small[c][j];
                else small[c][j] += a[c] * x;
                if (!adds) KEEP_IN_REGISTER(small[c][j]);
            }
            if (adds) AT(run.X + j * run.x_pitch + r) = x;
        }
    }
    if (!adds) COLUMNS(c, GROUP) COLUMNS(j, few) run.H[j * run.h_pitch + c] += NAME(sum_of_lanes)(small[c][j]);
}

/* The same for the places at the end of a run, which fill no vector. */
TARGET UNVECTORISED void NAME(end_of_run)(const NAME(Run) *run, int adds, int few)
{
    FOR(r, run->length / LANES * LANES, run->length) {
        Real a[GROUP];
        COLUMNS(c, GROUP) a[c] = run->lines[c][r] - (run->centres ? run->centres[r] : run->own_centres[c]);
        for (int j = 0; j < few; j++) {
            Real x = run->X[j * run->x_pitch + r], *h = run->H + j * run->h_pitch;
            if (adds) COLUMNS(c, GROUP) x += a[c] * h[c];
            else COLUMNS(c, GROUP) h[c] += a[c] * x;
            run->X[j * run->x_pitch + r] = x;
        }
    }
}

#define BY_FEW(...) (few == 2 ? NAME(run)(__VA_ARGS__, 2) : NAME(run)(__VA_ARGS__, 4))
#define BY_CENTRING(...)                                                                          \
    (!A->centres              ? BY_FEW(__VA_ARGS__, UNCENTRED)                                    \
     : A->has_centre_for_line ? BY_FEW(__VA_ARGS__, CENTRED_BY_LINE)                              \
                              : BY_FEW(__VA_ARGS__, CENTRED_ALONG))

/* A function of its own, so that the loops around it keep nothing in its registers. */
TARGET __attribute__((noinline)) static void NAME(any_run)(const Table *A, const NAME(Run) *run, int adds, int few)
{
    if (adds) BY_CENTRING(run, 1);
    else BY_CENTRING(run, 0);
}

/* X += A^T H if it `adds`, and else H += A X. The width is even, and H has rows to spare, of zeros.
 *
 * The memory is kept busy all the while: each band fetches the next. If a band is to be swept
 * several `times`, this `turn` fetches only its share. Lines that follow each other without a gap
 * are fetched as one stream, which the processor can run ahead of. Past the last long column lie
 * pages that may not exist, where each prefetch would walk the page tables, so that band fetches the
 * first. */
TARGET static void NAME(sweep)(const Table *A, int adds, Real *X, Int x_pitch, Real *H, Int h_pitch,
                               Int width, Int turn, Int times, int by_rows)
{
    const Real *centres = A->centres;
    const Int groups = (width + 3) / 4, shares = times * groups;
    const Int step = (LANES * sizeof(Entry) + shares - 1) / shares;
    const int is_one_stream = A->stride == A->length * (Int)sizeof(Entry);
    NAME(Run) run = {.x_pitch = x_pitch, .h_pitch = h_pitch};
    run.step = is_one_stream ? GROUP * step : step, run.stride = is_one_stream ? step : A->stride;
    if (!is_one_stream && A->lines < GROUP) run.stride = 0;
    for (Int band = 0; band < A->lines; band += BAND) {
        const char *stream = A->entries + (band + BAND) * A->stride + turn * BAND * A->stride / times;
        for (Int first = 0; first < A->length; first += TILE) {
            run.length = MIN(TILE, A->length - first);
            run.centres = centres && !A->has_centre_for_line ? centres + first : NULL;
            const Int share_bytes = run.length * sizeof(Entry) / shares;
            for (Int j = 0; j < width; j += 4)
                for (Int line = band; line < MIN(band + BAND, A->lines); line += GROUP) {
                    const int few = MIN(4, width - j);
                    COLUMNS(c, GROUP) { /* the last line stands in for those that are missing */
                        const Int own = MIN(line + c, A->lines - 1);
                        run.lines[c] = (const Entry *)(A->entries + own * A->stride) + first;
                        if (centres && A->has_centre_for_line) run.own_centres[c] = centres[own];
                    }
                    run.X = X + j * x_pitch + first, run.H = H + j * h_pitch + line;
                    const Int next = by_rows || line + BAND + GROUP <= A->lines ? BAND : -line;
                    run.ahead = (const char *)run.lines[0] + next * A->stride;
                    run.ahead += (turn * groups + j / 4) * share_bytes;
                    if (is_one_stream) run.ahead = stream, stream += GROUP * share_bytes;
                    NAME(any_run)(A, &run, adds, few);
                    if (run.length % LANES) NAME(end_of_run)(&run, adds, few);
                }
        }
    }
}

/* The part of the array that holds these rows. */
TARGET INLINE Table NAME(strip)(Table A, Int lines_are_rows, Int first, Int rows)
{
    if (lines_are_rows) A.entries += first * A.stride, A.lines = rows;
    else A.entries += first * sizeof(Entry), A.length = rows;
    if (A.centres && lines_are_rows == A.has_centre_for_line) A.centres = (const Real *)A.centres + first;
    return A;
}

/* Between the two products: column j of the image of a strip, on its way out or in. */
TARGET UNVECTORISED void NAME(pass_on)(const Pass *pass, Int j, Int first, Int rows, Real *restrict y)
{
    const double *weights = pass->weights ? pass->weights + first : NULL;
    const double *left = pass->left ? pass->left + first : NULL;
    double *restrict image = pass->image ? pass->image + j * pass->image_stride + first : NULL;
    if (!pass->V) FOR(r, 0, rows) y[r] = image[r];
    else {
        if (left) FOR(r, 0, rows) y[r] -= left[r] * pass->shift[j];
        if (weights) FOR(r, 0, rows) y[r] *= weights[r];
        if (image) FOR(r, 0, rows) image[r] = y[r];
    }
    if (!pass->product) return;
    if (weights) FOR(r, 0, rows) y[r] *= weights[r];
    double sum = 0;
    if (left) FOR(r, 0, rows) sum += left[r] * y[r];
    if (left) pass->sums[j] += sum;
}

/* Room for a column, in an odd number of cache lines, so that columns do not evict each other. */
#define PITCH(rows) ((((rows) + GROUP) * (Int)sizeof(Real) / 128 * 128 + 192) / (Int)sizeof(Real))

/* Each strip of rows is still in the cache for the second product. */
TARGET UNVECTORISED Int NAME(pass)(const Table *A, const Pass *pass)
{
    const Int by_rows = pass->lines_are_rows, width = pass->width + pass->width % 2;
    const Int rows = by_rows ? A->lines : A->length, columns = by_rows ? A->length : A->lines;
    const Int height = by_rows ? BAND : TILE, times = pass->V && pass->product && by_rows ? 2 : 1;
    const Int pitch = PITCH(columns), y_pitch = PITCH(height);
    char *storage = calloc((2 * pitch + y_pitch) * width * sizeof(Real) + 64, 1);
    if (!storage) return 0;
    Real *V = (Real *)(storage + -(uintptr_t)storage % 64), *P = V + width * pitch, *Y = P + width * pitch;
    if (pass->V) FOR(j, 0, pass->width) FOR(i, 0, columns) V[j * pitch + i] = pass->V[j * columns + i];

    /* Long columns begin with a strip of a few rows, after which no load straddles two cache lines. */
    const Int bytes = LANES * sizeof(Entry), may_align = !by_rows && rows > 4 * TILE && A->stride % bytes == 0;
    const Int lead = may_align ? -(uintptr_t)A->entries % bytes / sizeof(Entry) : 0;
    for (Int first = 0, summed = 0, count; first < rows; first += count) {
        count = first < lead ? lead : MIN(height, rows - first);
        const Table strip = NAME(strip)(*A, by_rows, first, count);
        memset(Y, 0, width * y_pitch * sizeof *Y);
        if (pass->V && by_rows) NAME(sweep)(&strip, 0, V, pitch, Y, y_pitch, width, 0, times, 1);
        else if (pass->V) NAME(sweep)(&strip, 1, Y, y_pitch, V, pitch, width, 0, 1, 0);
        FOR(j, 0, pass->width) {
            NAME(pass_on)(pass, j, first, count, Y + j * y_pitch);
            FOR(r, count, count + GROUP) Y[j * y_pitch + r] = 0;
        }
        if (!pass->product) continue;
        if (by_rows) NAME(sweep)(&strip, 1, P, pitch, Y, y_pitch, width, times - 1, times, 1);
        else NAME(sweep)(&strip, 0, Y, y_pitch, P, pitch, width, 0, 1, 0);
        if ((summed += count) < ROWS_IN_A_SUM && first + count < rows) continue;
        FOR(j, 0, pass->width) FOR(i, 0, columns) pass->product[j * columns + i] += P[j * pitch + i];
        memset(P, 0, width * pitch * sizeof *P), summed = 0;
    }
    free(storage);
    return 1;
}

TARGET __attribute__((unused)) static void NAME(moments)(const Table *A, Real *sums, Real *squares)
{
    const Real *centres = A->centres;
    const Int whole = A->length / (2 * LANES) * (2 * LANES), by_line = A->has_centre_for_line;
    const Int ahead = VECTOR_BYTES == 32 ? 2048 : 4096; /* bytes */
    FOR(line, 0, A->lines) {
        const Entry *entries = (const Entry *)(A->entries + line * A->stride);
        Vector sum[2] = {{0}}, square[2] = {{0}};
        for (Int r = 0; r < whole; r += 2 * LANES) {
            FETCH((const char *)(entries + r) + ahead, 0, 2);
            COLUMNS(v, 2) {
                const Int at = r + v * LANES;
                Vector d = NAME(load)(entries + at);
                if (by_line) d -= centres[line], sum[v] += d, square[v] += d * d;
                else d -= AT(centres + at), AT(sums + at) += d, AT(squares + at) += d * d;
            }
        }
        if (by_line) sums[line] += NAME(sum_of_lanes)(sum[0] + sum[1]);
        if (by_line) squares[line] += NAME(sum_of_lanes)(square[0] + square[1]);
        FOR(r, whole, A->length) {
            const Real d = entries[r] - centres[by_line ? line : r];
            sums[by_line ? line : r] += d, squares[by_line ? line : r] += d * d;
        }
    }
}

#undef NAME
#undef Entry
#undef Real
#undef Vector
