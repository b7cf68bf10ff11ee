/* Threads that do one job together, and meet between its parts. */
#ifdef _WIN32
#include <windows.h>
#define ADD_ONE(counter) (InterlockedIncrement(counter) - 1)
#define SET(counter, value) InterlockedExchange(counter, value)
#define READ(counter) InterlockedCompareExchange(counter, 0, 0)
#define GIVE_WAY() SwitchToThread()
#define START(thread, team) ((*(thread) = CreateThread(NULL, 0, take_part, team, 0, NULL)) != NULL)
#define JOIN(thread) (WaitForSingleObject(thread, INFINITE), CloseHandle(thread))
#define THREAD_FUNCTION DWORD WINAPI
typedef volatile LONG Counter;
typedef HANDLE Thread;
#else
#include <pthread.h>
#include <sched.h>
#include <stdatomic.h>
#define ADD_ONE(counter) atomic_fetch_add(counter, 1)
#define SET(counter, value) atomic_store(counter, value)
#define READ(counter) atomic_load(counter)
#define GIVE_WAY() sched_yield()
#define START(thread, team) !pthread_create(thread, NULL, take_part, team)
#define JOIN(thread) pthread_join(thread, NULL)
#define THREAD_FUNCTION void *
typedef atomic_long Counter;
typedef pthread_t Thread;
#endif

#include "kernel.h"

enum { LARGEST_TEAM = 256, SPINS_BEFORE_YIELDING = 2000 };

struct Team {
    Job *job;
    const void *work;
    Counter size, joined, arrivals;
};

static void wait_for(Counter *counter, Int least)
{
    for (int spins = 0; READ(counter) < least; spins += spins < SPINS_BEFORE_YIELDING)
        if (spins == SPINS_BEFORE_YIELDING) GIVE_WAY();
}

/* Wait until every member has come to so many meetings. */
void meet(Team *team, Int meetings)
{
    (void)ADD_ONE(&team->arrivals);
    wait_for(&team->arrivals, meetings * READ(&team->size));
}

static THREAD_FUNCTION take_part(void *argument)
{
    Team *team = argument;
    wait_for(&team->size, 1);
    team->job(team->work, team, ADD_ONE(&team->joined), READ(&team->size));
    return 0;
}

/* If the system grants fewer threads, the team is smaller. */
void run_as_a_team(Job *job, const void *work, Int members)
{
    Team team = {job, work};
    Thread helpers[LARGEST_TEAM];
    long started = 0;
    while (started + 1 < MIN(members, LARGEST_TEAM) && START(helpers + started, &team)) started++;
    SET(&team.size, started + 1);
    take_part(&team);
    FOR(helper, 0, started) JOIN(helpers[helper]);
}
