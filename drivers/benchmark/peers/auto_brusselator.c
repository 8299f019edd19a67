/* The Brusselator on an interval of length L = par[0], by second differences, as ndim ordinary equations. */
#include "auto_f2c.h"

static const double A = 2, B = 5.45, DIFFUSION[2] = {0.008, 0.004};

int func(integer ndim, const doublereal *u, const integer *icp, const doublereal *par, integer ijac, doublereal *f,
         doublereal *dfdu, doublereal *dfdp) {
  const double cells = ndim / 2 + 1, wall[2] = {A, B / A};
  for (integer i = 0; i < ndim; i++) {
    const integer field = i % 2, node = i - field;
    const double x = u[node], y = u[node + 1], sign = field ? -1 : 1;
    const double rate = DIFFUSION[field] * cells * cells / (par[0] * par[0]);
    const double bend = (i >= 2 ? u[i - 2] : wall[field]) - 2 * u[i] + (i + 2 < ndim ? u[i + 2] : wall[field]);
    f[i] = rate * bend + sign * (x * x * y - B * x) + (field ? 0 : A - x);
    if (ijac == 0) continue;
    /* Columns are contiguous, and AUTO has set all entries to zero. */
    dfdu[i + ndim * node] = sign * (2 * x * y - B) - (field ? 0 : 1);
    dfdu[i + ndim * (node + 1)] = sign * x * x;
    dfdu[i + ndim * i] -= 2 * rate;
    if (i >= 2) dfdu[i + ndim * (i - 2)] = rate;
    if (i + 2 < ndim) dfdu[i + ndim * (i + 2)] = rate;
    if (ijac == 2) dfdp[i] = -2 * rate * bend / par[0];
  }
  return 0;
}

int stpnt(integer ndim, doublereal t, doublereal *u, doublereal *par) {
  par[0] = 0.46;
  for (integer i = 0; i < ndim; i++) u[i] = i % 2 ? B / A : A;
  return 0;
}

int pvls() { return 0; }
int bcnd() { return 0; }
int icnd() { return 0; }
int fopt() { return 0; }
