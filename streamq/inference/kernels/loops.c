/* The loops of inference. loops.h says what they promise. */
#include "loops.h"

#include <math.h>

/* As in twins.py. */
#define LEAST_SPREAD 1e-10

VECTORIZED bool optimal_partition(Floats sums, bool is_linear, double price, Floats room,
                                  Integers starts) {
    Size n = starts.count;
    if (sums.count != 5 * (n + 1) || room.count != 2 * (n + 1)) return false;
    const double *w = sums.at, *y = w + n + 1, *t = y + n + 1, *tt = t + n + 1, *ty = tt + n + 1;
    double *restrict costs = room.at, *restrict totals = room.at + n + 1;
    costs[0] = 0;
    for (Size stop = 1; stop <= n; stop++) {
        EACH(i, stop) totals[i] = (y[stop] - y[i]) * (y[stop] - y[i]) / (w[stop] - w[i]);
        if (is_linear) EACH(i, stop) {
            double mean_time = (t[stop] - t[i]) / (w[stop] - w[i]);
            double spread = tt[stop] - tt[i] - mean_time * (t[stop] - t[i]);
            double overlap = ty[stop] - ty[i] - mean_time * (y[stop] - y[i]);
            totals[i] += overlap * overlap / (fabs(spread) + LEAST_SPREAD);
        }
        Size best = 0;
        EACH(i, stop) totals[i] = costs[i] - totals[i];
        double least = totals[0];
        EACH(i, stop) if (totals[i] < least) least = totals[best = i];
        costs[stop] = least + price;
        starts.at[stop - 1] = best;
    }
    return true;
}
