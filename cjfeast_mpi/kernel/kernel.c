/* Sparse products and the Chebyshev recurrence on row-major panels. Called through ctypes.
 *
 * A panel row holds `width` doubles: 2, 8 or 16. Complex numbers are interleaved.
 * A block is column-major, as LAPACK and PETSc keep it.
 */
#define Py_LIMITED_API 0x030A0000
#include <Python.h>
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#include <stdint.h>
#include <string.h>

typedef int64_t Int;

typedef struct {
    const Int *starts;
    const void *columns;
    const void *values;
    Int index_bytes, value_bytes; /* 2, 4 or 8; 4 (float), 8 (double) or 16 (complex) */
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

typedef struct {
    Int step, first, last;
    Int member; /* of the team, that takes it; MEETING where all wait for each other */
} Task;

enum { MEETING = -1, LARGEST_TEAM = 256, SPINS_BEFORE_YIELDING = 2000 };
enum { FORWARD, ADJOINT, NORMAL };
enum { PORTABLE, AVX2, AVX512 };

typedef struct {
    const Csr *matrix;
    const Int *rows; /* NULL: all, in order */
    Int first, last, mode, width;
    const double *source;
    double *target;
    double *block; /* the side of A's rows: written by FORWARD, read by ADJOINT */
    Int stride, lanes;
} Product;

typedef struct {
    const Csr *matrix;
    const Int *firsts; /* the first row of each group, and then the end */
    Int groups;
    const double *inverse_diagonal;
} Triangle;

#define SUPERNODE 4
#define INLINE static inline __attribute__((always_inline))
#define LONG_ROW 32
#define AHEAD 32 /* entries; measured on rows and columns of power-law lengths */
enum { PLAIN, LONG_ROWS, SCATTERED };
#define TILE_ROWS 2048
#define MIN(a, b) ((a) < (b) ? (a) : (b))

#define NAME(f) f##_portable
#define LANES 2
#define TARGET
#include "kernel_simd.h"

#if defined(__x86_64__)
#define NAME(f) f##_avx2
#define LANES 4
#define TARGET __attribute__((target("avx2,fma")))
#include "kernel_simd.h"

#define NAME(f) f##_avx512
#define LANES 8
#define TARGET __attribute__((target("avx512f,fma")))
#include "kernel_simd.h"

#define CHOOSE(f, path) ((path) == AVX512 ? f##_avx512 : (path) == AVX2 ? f##_avx2 : f##_portable)
#else
#define CHOOSE(f, path) f##_portable
#endif

Int best_path(void)
{
#if defined(__x86_64__)
    if (__builtin_cpu_supports("avx512f")) return AVX512;
    if (__builtin_cpu_supports("avx2") && __builtin_cpu_supports("fma")) return AVX2;
#endif
    return PORTABLE;
}

typedef struct {
    Int path;
    const Csr *matrix;
    const Recurrence *state;
    const Task *tasks;
    Int count, depth, first, last;
    atomic_long size, joined, arrivals;
} Team;

static void wait_for(atomic_long *counter, long least)
{
    for (int spins = 0; atomic_load(counter) < least; spins += spins < SPINS_BEFORE_YIELDING)
        if (spins == SPINS_BEFORE_YIELDING) sched_yield();
}

static void *take_tasks(void *argument)
{
    Team *team = argument;
    wait_for(&team->size, 1);
    const long size = team->size, member = atomic_fetch_add(&team->joined, 1);
    const Task *const tasks = team->tasks, *const end = tasks + team->count;
    Recurrence state = *team->state;
    if (state.dots) state.dots += member * state.step_count * 2 * state.width;
    long meetings = 0;
    for (Int base = team->first; base < team->last; base += team->depth)
        for (const Task *task = tasks; task < end; task++)
            if (task->member == MEETING) {
                atomic_fetch_add(&team->arrivals, 1);
                wait_for(&team->arrivals, ++meetings * size);
            } else if (task->member % size == member && base + task->step < team->last)
                CHOOSE(recur, team->path)(team->matrix, &state, base + task->step, task->first,
                                          task->last);
    return NULL;
}

/* Steps [first, last), as repeats of a schedule that spans `depth` steps.
 * If the system grants fewer threads, those that there are share the tasks. */
void recur(Int path, const Csr *matrix, const Recurrence *state, const Task *tasks, Int count,
           Int depth, Int first, Int last, Int members)
{
    Team team = {state->width == 2 ? PORTABLE : path, matrix, state, tasks, count, depth, first, last};
    pthread_t helpers[LARGEST_TEAM];
    long started = 0;
    while (started + 1 < MIN(members, LARGEST_TEAM) &&
           !pthread_create(helpers + started, NULL, take_tasks, &team))
        started++;
    team.size = started + 1;
    take_tasks(&team);
    while (started) pthread_join(helpers[--started], NULL);
}

void multiply(Int path, const Csr *matrix, const Int *rows, Int first, Int last, Int mode,
              Int width, const double *source, double *target, double *block, Int stride, Int lanes)
{
    Product product = {matrix, rows, first, last, mode, width, source, target, block, stride, lanes};
    if (width == 2) path = PORTABLE;
    CHOOSE(multiply, path)(&product);
}

/* Cut the rows of an upper triangular matrix into supernodes and single rows. Returns how many. */
Int find_supernodes(const Csr *m, Int rows, Int *firsts)
{
    Int groups = 0, size = m->index_bytes;
    const char *columns = m->columns;
    for (Int r = 0; r < rows;) {
        Int run = 1;
        for (const Int *s = m->starts + r; run < SUPERNODE && r + run < rows; run++, s++) {
            Int length = s[2] - s[1];
            if (s[1] - s[0] != length + 1) break;
            if (memcmp(columns + (s[0] + 1) * size, columns + s[1] * size, length * size)) break;
        }
        firsts[groups++] = r;
        r += run == SUPERNODE ? run : 1;
    }
    firsts[groups] = rows;
    return groups;
}

/* Solve in place with an upper triangular matrix, or its adjoint, for a panel of 8 vectors. */
void substitute(Int path, const Csr *matrix, const Int *firsts, Int groups,
                const double *inverse_diagonal, double *panel, Int adjoint)
{
    Triangle triangle = {matrix, firsts, groups, inverse_diagonal};
    CHOOSE(substitute, path)(&triangle, panel, adjoint);
}

/* The entries in each column of a Cholesky factor, by the row subtrees of the elimination tree
 * (Liu, SIAM J. Matrix Anal. Appl. 11(1), 1990). Stops after `limit` of them.
 * Vertex order[k] is eliminated at step k, which is its place. */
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

/* Copy a block into a panel, or back. Block row r is panel row places[r]. */
void transfer(Int to_panel, Int rows, const Int *places, double *block, Int stride, Int lanes,
              Int is_complex, double *rows_of_panel, Int width)
{
    Int offsets[16];
    for (Int lane = 0; lane < lanes; lane++)
        offsets[lane] = is_complex ? (lane / 2) * stride + lane % 2 : lane * stride;
    for (Int r = 0; r < rows; r++) {
        double *row = block + (r << is_complex);
        double *panel = rows_of_panel + (places ? places[r] : r) * width;
        if (lanes == 8 && width == 8) { /* the usual case, which unrolls */
            if (to_panel) for (int lane = 0; lane < 8; lane++) panel[lane] = row[offsets[lane]];
            else for (int lane = 0; lane < 8; lane++) row[offsets[lane]] = panel[lane];
        } else if (to_panel) {
            for (Int lane = 0; lane < lanes; lane++) panel[lane] = row[offsets[lane]];
            for (Int lane = lanes; lane < width; lane++) panel[lane] = 0;
        } else
            for (Int lane = 0; lane < lanes; lane++) row[offsets[lane]] = panel[lane];
    }
}

/* H += Q^T W, or W -= Q H. Real; H is row-major with 8 columns, and W has at most 8. */
void project(Int path, Int subtract, Int rows, const double *Q, Int q_stride, Int q_columns,
             double *W, Int w_stride, Int w_columns, double *H)
{
    double tile[TILE_ROWS * 8] __attribute__((aligned(64)));
    for (Int first = 0; first < rows; first += TILE_ROWS) {
        Int count = MIN(TILE_ROWS, rows - first);
        transfer(1, count, NULL, W + first, w_stride, w_columns, 0, tile, 8);
        CHOOSE(project, path)(subtract, count, Q + first, q_stride, q_columns, tile, H);
        if (subtract) transfer(0, count, NULL, W + first, w_stride, w_columns, 0, tile, 8);
    }
}

/* The finaliser of SplitMix64. */
static inline uint64_t mix(uint64_t z)
{
    z = (z ^ (z >> 30)) * 0xbf58476d1ce4e5b9u;
    z = (z ^ (z >> 27)) * 0x94d049bb133111ebu;
    return z ^ (z >> 31);
}

/* Uniform on [-1, 1), a function of the key and the row's number alone. */
void random_column(uint64_t key, Int rows, const Int *numbers, Int parts, double *column)
{
    key = mix(key);
    for (Int r = 0; r < rows; r++)
        for (Int part = 0; part < parts; part++) {
            uint64_t counter = 2 * (uint64_t)numbers[r] + part + 1;
            *column++ = (double)(int64_t)mix(key + counter * 0x9e3779b97f4a7c15u) * 0x1p-63;
        }
}

/* A sum of hashes of (place, word), so that any split of the words adds up to the same. */
uint64_t checksum(Int count, const uint64_t *places, const uint64_t *words, Int parts)
{
    uint64_t sum = 0;
    for (Int i = 0; i < count; i++)
        for (Int part = 0; part < parts; part++)
            sum += mix(mix(2 * places[i] + part + 1) ^ *words++);
    return sum;
}

static struct PyModuleDef module = {PyModuleDef_HEAD_INIT, "_kernel", NULL, 0, NULL};

PyMODINIT_FUNC PyInit__kernel(void) { return PyModule_Create(&module); }
