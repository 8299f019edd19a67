/* Counts a rank's MPI calls through the profiling interface, whether PETSc, hypre or mpi4py makes them.
 * Preload it. It needs no mpi.h, since every argument is an integer or a pointer and is passed on as one word. */
#include <stdio.h>
#include <stdlib.h>
#include <unistd.h>

static long reductions, collectives, sends, starts;

typedef void *W;
#define WORDS W a, W b, W c, W d, W e, W f, W g, W h, W i, W j, W k, W l
#define WRAP(name, action)                                  \
  extern int PMPI_##name(WORDS) __attribute__((weak));      \
  int MPI_##name(WORDS) {                                   \
    action;                                                 \
    return PMPI_##name(a, b, c, d, e, f, g, h, i, j, k, l); \
  }
/* MPI 4 has a second form of most calls, for large counts. */
#define COUNT(name, action) WRAP(name, action) WRAP(name##_c, action)
#define REDUCTION(name) COUNT(name, reductions++)
#define COLLECTIVE(name) COUNT(name, collectives++)
#define SEND(name) COUNT(name, sends++)

REDUCTION(Allreduce) REDUCTION(Iallreduce) REDUCTION(Reduce) REDUCTION(Scan) REDUCTION(Exscan)
REDUCTION(Reduce_scatter) REDUCTION(Reduce_scatter_block)
COLLECTIVE(Bcast) COLLECTIVE(Barrier) COLLECTIVE(Ibarrier) COLLECTIVE(Allgather) COLLECTIVE(Allgatherv)
COLLECTIVE(Gather) COLLECTIVE(Gatherv) COLLECTIVE(Scatter) COLLECTIVE(Scatterv) COLLECTIVE(Alltoall)
COLLECTIVE(Alltoallv) COLLECTIVE(Ibcast) COLLECTIVE(Iallgatherv) COLLECTIVE(Igatherv) COLLECTIVE(Iscatterv)
SEND(Send) SEND(Isend) SEND(Ssend) SEND(Issend) SEND(Sendrecv)
WRAP(Start, starts++) WRAP(Startall, starts += (int)(long)a)

/* Persistent sends and receives start alike. Over all ranks, half of the starts are sends. */
__attribute__((destructor)) static void report(void) {
  char name[64];
  snprintf(name, sizeof name, "mpi-calls-%d.txt", (int)getpid());
  FILE *file = reductions ? fopen(name, "w") : NULL;
  if (!file) return;
  fprintf(file, "%ld %ld %.1f\n", reductions, collectives, sends + starts / 2.0);
  fclose(file);
}

/* For a program that reads its own counts as it goes: collective calls of any kind, and messages sent. */
void count_mpi(double *counts) {
  counts[0] = reductions + collectives;
  counts[1] = sends + starts / 2.0;
}
