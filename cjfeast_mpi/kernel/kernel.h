/* What the kernel's files share, and all that differs between compilers.
 *
 * GCC and Clang get their vector extensions, which become SSE2, AVX2, AVX-512 or NEON. Any other
 * compiler gets standard C11, and so does a build that defines PLAIN_C.
 */
#include <stdint.h>
#include <string.h>

typedef int64_t Int;

enum { PORTABLE, AVX2, AVX512, NEON, PLAIN_LOOPS }; /* PATHS in compiled.py */

#if defined(__GNUC__) && !defined(PLAIN_C)
#define HAS_VECTORS 1
#define INLINE static inline __attribute__((always_inline))
#define UNROLLED _Pragma("GCC unroll 8")
#define FETCH(...) __builtin_prefetch(__VA_ARGS__)
#else
#define HAS_VECTORS 0
#ifdef _MSC_VER
#define INLINE static __forceinline
#else
#define INLINE static inline
#endif
#define UNROLLED
#define FETCH(...) (void)0
#endif

#if HAS_VECTORS && defined(__x86_64__)
#define HAS_AVX 1
/* GCC would else load a vector anew for each multiply-add, and keep sums in memory. */
#define KEEP_IN_REGISTER(x) __asm__ volatile("" : "+v"(x))
#else
#define HAS_AVX 0
#define KEEP_IN_REGISTER(x) (void)0
#endif

#ifdef _WIN32
#define EXPORT __declspec(dllexport)
#else
#define EXPORT
#endif

#define MIN(a, b) ((a) < (b) ? (a) : (b))
#define FOR(i, first, last) for (Int i = first; i < last; i++)
#define COLUMNS(c, count) UNROLLED for (int c = 0; c < count; c++)

/* team.c */
typedef struct Team Team;
typedef void Job(const void *work, Team *team, Int member, Int size);
void run_as_a_team(Job *job, const void *work, Int members);
void meet(Team *team, Int meetings);
