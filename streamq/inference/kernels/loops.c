/* The loops of inference. loops.h says what they promise. */
#include "loops.h"

#include <math.h>

/* As in numpy_fallback.py. */
#define LEAST_SPREAD 1e-10
#define RIDGE 1e-11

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

/* The order of the additions is written out, so that every processor gives the same sum. */
static inline double dot(const double *a, const double *b, Size n) {
    Four even = {0}, odd = {0};
    Size i = 0;
    for (; i + 8 <= n; i += 8) {
        even += *(const Four *)(a + i) * *(const Four *)(b + i);
        odd += *(const Four *)(a + i + 4) * *(const Four *)(b + i + 4);
    }
    even += odd;
    double sum = even[0] + even[1] + even[2] + even[3];
    for (; i < n; i++) sum += a[i] * b[i];
    return sum;
}

/* The factor of each block in the whitening. With no weights, each is 1. */
static inline void find_roots(Floats weights, double correlation, Size n, double *roots) {
    EACH(i, n) roots[i] = weights.count ? sqrt(weights.at[i]) : 1;
    roots[0] *= sqrt(1 - correlation * correlation);
}

/* Gauss-Jordan elimination in place. A positive definite matrix needs no choice of pivots. */
static inline void invert_and_solve(double *matrix, double *vector, Size size) {
    EACH(pivot, size) {
        double *own = matrix + pivot * size, scale = 1 / own[pivot];
        own[pivot] = 1;
        EACH(j, size) own[j] *= scale;
        vector[pivot] *= scale;
        EACH(i, size) if (i != pivot) {
            double *row = matrix + i * size, factor = row[pivot];
            row[pivot] = 0;
            EACH(j, size) row[j] -= factor * own[j];
            vector[i] -= factor * vector[pivot];
        }
    }
}

VECTORIZED bool least_squares(Floats rows, Floats weights, double correlation, Floats whitened,
                              Floats covariance, Floats coefficients, Floats innovations,
                              Floats sums) {
    Size n = innovations.count, terms = coefficients.count;
    if (n < 1 || rows.count != (terms + 1) * n || whitened.count != rows.count) return false;
    if ((weights.count && weights.count != n) || covariance.count != terms * terms) return false;
    if (sums.count != 2) return false;
    double *left = innovations.at, *roots = left, *target = whitened.at + terms * n;
    find_roots(weights, correlation, n, roots);
    EACH(term, terms + 1) {
        const double *row = rows.at + term * n;
        double *white = whitened.at + term * n;
        white[0] = row[0] * roots[0];
        for (Size i = 1; i < n; i++) white[i] = (row[i] - correlation * row[i - 1]) * roots[i];
    }
    EACH(term, terms) {
        double *white = whitened.at + term * n, *products = covariance.at + term * terms;
        EACH(other, term + 1) products[other] = dot(white, whitened.at + other * n, n);
        EACH(other, term) covariance.at[other * terms + term] = products[other];
        products[term] = products[term] * (1 + RIDGE) + RIDGE * RIDGE;
        coefficients.at[term] = dot(white, target, n);
    }
    invert_and_solve(covariance.at, coefficients.at, terms);
    EACH(i, n) left[i] = target[i];
    EACH(term, terms) {
        double coefficient = coefficients.at[term], *white = whitened.at + term * n;
        EACH(i, n) left[i] -= coefficient * white[i];
    }
    sums.at[0] = dot(left, left, n), sums.at[1] = dot(left + 1, left, n - 1);
    return true;
}

/* The dot product of a whitened row with every possible step, and then with every bend. */
static inline void find_overlaps(const double *row, const double *roots, Floats times,
                                 double correlation, double *overlaps) {
    double later = 0, step = 0, ramp = 0;
    for (Size cuts = times.count - 1, cut = cuts; cut > 0; cut--) {
        double own = row[cut] * roots[cut], term = own - correlation * later;
        step += term, ramp += term * times.at[cut], later = own;
        overlaps[cut - 1] = step, overlaps[cuts + cut - 1] = ramp - times.at[cut - 1] * step;
    }
}

/* The squared length, once whitened, of every possible step and then of every bend. */
static inline void find_lengths(Floats times, const double *weights, double correlation,
                                double *lengths) {
    double kept = 1 - correlation, ones = 0, lines = 0, squares = 0;
    for (Size cuts = times.count - 1, cut = cuts; cut > 0; cut--) {
        double line = times.at[cut] - correlation * times.at[cut - 1], weight = weights[cut];
        double knot = kept * times.at[cut - 1];
        ones += weight, lines += weight * line, squares += weight * (line * line);
        lengths[cut - 1] = weight + kept * kept * (ones - weight);
        lengths[cuts + cut - 1] = fabs(squares - 2 * knot * lines + knot * knot * ones);
    }
}

VECTORIZED bool edit_gains(Floats times, Floats weights, double correlation, Floats whitened,
                           Floats covariance, Floats coefficients, Floats innovations, Floats room,
                           Floats gains) {
    Size n = times.count, terms = coefficients.count, edits = 2 * (n - 1);
    if (n < 2 || weights.count != n || innovations.count != n) return false;
    if (whitened.count != (terms + 1) * n || covariance.count != terms * terms) return false;
    Size removable = gains.count / edits - 1;
    if (gains.count % edits || removable < 0 || removable > terms) return false;
    if (room.count != (2 * terms + 4) * edits) return false;
    double *roots = room.at, *lengths = roots + edits, *new = lengths + edits;
    double *with_residuals = new + edits, *with_terms = with_residuals + edits;
    double *shares = with_terms + terms * edits;
    find_roots(weights, correlation, n, roots);
    find_lengths(times, weights.at, correlation, lengths);
    find_overlaps(innovations.at, roots, times, correlation, with_residuals);
    EACH(term, terms) {
        find_overlaps(whitened.at + term * n, roots, times, correlation, with_terms + term * edits);
    }
    EACH(i, edits) new[i] = lengths[i];
    EACH(term, terms) {
        double *share = shares + term * edits;
        EACH(i, edits) share[i] = 0;
        EACH(other, terms) {
            double factor = covariance.at[term * terms + other];
            EACH(i, edits) share[i] += factor * with_terms[other * edits + i];
        }
        EACH(i, edits) new[i] -= with_terms[term * edits + i] * share[i];
    }
    EACH(out, removable + 1) {
        bool is_term = out < removable;
        double precision = is_term ? 1 / covariance.at[out * terms + out] : 0;
        double coefficient = is_term ? coefficients.at[out] : 0;
        double *share = is_term ? shares + out * edits : lengths, *gain = gains.at + out * edits;
        EACH(i, edits) {
            double freed = share[i] * precision, overlap = with_residuals[i] + freed * coefficient;
            double length = fabs(new[i] + freed * share[i]) + 1e3 * RIDGE * (lengths[i] + RIDGE);
            gain[i] = overlap * overlap / length;
        }
    }
    return true;
}

VECTORIZED bool best_window(Floats whitened, Floats weights, Integers widths, Floats room,
                            Floats best) {
    Size n = whitened.count;
    if (n < 2 || weights.count != n || room.count != 3 * (n + 1) || best.count != 3) return false;
    double *restrict sums = room.at, *restrict sizes = sums + n + 1, *restrict squares = sizes + n + 1;
    double sum = sums[0] = 0, size = sizes[0] = 0, most = -1;
    EACH(i, n) {
        sums[i + 1] = sum += whitened.at[i] * weights.at[i];
        sizes[i + 1] = size += weights.at[i] * weights.at[i];
    }
    best.at[0] = best.at[1] = 0, best.at[2] = 1;
    EACH(family, widths.count) {
        Size width = widths.at[family], count = width ? n - width + 1 : n - 1;
        if (width < 0) return false;
        if (width > n / 2) continue;
#define SQUARE(total, inside) ((total) * (total) * size / ((inside) * (size - (inside))))
        if (!width) EACH(i, count) squares[i] = SQUARE(sums[i + 1], sizes[i + 1]);
        else EACH(i, count) squares[i] = SQUARE(sums[i + width] - sums[i], sizes[i + width] - sizes[i]);
        EACH(i, count) if (squares[i] > most) {
            best.at[0] = most = squares[i];
            best.at[1] = width ? i : 0, best.at[2] = i + (width ? width : 1);
        }
    }
    return true;
}

VECTORIZED bool polynomial_squares(Floats whitened, Floats weights, Floats counts, Floats room,
                                   Floats squares) {
    Size n = whitened.count;
    if (weights.count != n || counts.count != n || room.count != 4 * n) return false;
    double *places = room.at, *last = places + n, *own = last + n, *next = own + n;
    double total = 0, explained = 0, last_length = 1;
    EACH(i, n) places[i] = (total += counts.at[i]) - counts.at[i] / 2;
    EACH(i, n) places[i] = places[i] * (2 / total) - 1, last[i] = 0, own[i] = weights.at[i];
    double length = dot(own, own, n);
    EACH(degree, squares.count) { /* Stieltjes' recurrence, for orthogonal polynomials */
        EACH(i, n) next[i] = places[i] * own[i];
        double shift = dot(next, own, n) / length, ratio = length / last_length, *spare = last;
        EACH(i, n) next[i] -= shift * own[i] + ratio * last[i];
        last = own, own = next, next = spare;
        last_length = length, length = dot(own, own, n);
        double overlap = dot(own, whitened.at, n);
        squares.at[degree] = explained += overlap * overlap / length;
    }
    return true;
}

static inline Size within(Size index, Size n) { return index < 0 ? 0 : index > n ? n : index; }

VECTORIZED bool over_background(Floats power, Size gap, Size reach, Floats room, Floats ratios) {
    Size n = power.count;
    if (room.count != n + 1 || ratios.count != n) return false;
    if (gap < 0 || reach < 0 || gap > INT32_MAX || reach > INT32_MAX) return false;
    double *sums = room.at, sum = sums[0] = 0, most = 0;
    EACH(i, n) sums[i + 1] = sum += power.at[i], most = power.at[i] > most ? power.at[i] : most;
    double least = 1e-12 * most + 1e-300, whole = 2 * (reach + 1 - gap);
    Size first = gap <= reach && 2 * reach + 2 < n ? reach + 1 : n, stop = n - first;
    for (Size i = first; i < stop; i++) { /* away from the ends, where this loop is vectorized */
        double mean = (sums[i + reach + 1] - sums[i + gap] + sums[i - gap + 1] - sums[i - reach]) / whole;
        ratios.at[i] = power.at[i] / (mean > least ? mean : least);
    }
    for (Size i = 0; i < n; i = i + 1 == first && first < stop ? stop : i + 1) {
        Size low = within(i - reach, n), below = within(i - gap + 1, n);
        Size above = within(i + gap, n), high = within(i + reach + 1, n);
        Size count = high - above + below - low;
        double mean = (sums[high] - sums[above] + sums[below] - sums[low]) / (count > 1 ? count : 1);
        ratios.at[i] = power.at[i] / (mean > least ? mean : least);
    }
    return true;
}

VECTORIZED bool counts_below(Floats values, Integers edges, Floats limits, Integers order,
                             Floats room, Floats counts) {
    enum { TOGETHER = 32 }; /* searches that take each step side by side, so that none waits */
    Size size = limits.count, blocks = edges.count - 1;
    if (size < 1 || order.count != size || room.count != 2 * size + 1) return false;
    if (counts.count != blocks * size) return false;
    double *ascending = room.at, *between = room.at + size;
    EACH(i, size) {
        if (order.at[i] < 0 || order.at[i] >= size) return false;
        ascending[i] = limits.at[order.at[i]];
    }
    EACH(block, blocks) {
        Size start = edges.at[block], stop = edges.at[block + 1];
        if (start < 0 || stop > values.count) return false;
        EACH(i, size + 1) between[i] = 0;
        for (Size at = start; at < stop; at += TOGETHER) {
            Size passed[TOGETHER] = {0}, count = stop - at < TOGETHER ? stop - at : TOGETHER;
            for (Size width = size; width > 0; width /= 2) EACH(k, count)
                passed[k] += -(Size)(ascending[passed[k] + width / 2] <= values.at[at + k]) & (width - width / 2);
            EACH(k, count) between[passed[k]]++;
        }
        double below = 0;
        EACH(i, size) counts.at[block * size + order.at[i]] = below += between[i];
    }
    return true;
}

static inline double surprise(double seen, double due) { return seen > 0 ? seen * log(seen / due) : 0; }

/* The likelihood ratio's chi-square that one share is above another. */
static inline double excess_square(double count, double size, double other, double other_size) {
    double share = (count + other) / (size + other_size);
    if (!(count / size > share)) return 0;
    return 2 * (surprise(count, size * share) + surprise(size - count, size * (1 - share)) +
                surprise(other, other_size * share) +
                surprise(other_size - other, other_size * (1 - share)));
}

VECTORIZED bool share_squares(Floats inside, Floats around, Floats sizes, Integers cuts,
                              Floats room, Floats squares) {
    Size blocks = sizes.count, ranges = blocks ? inside.count / blocks : 0;
    if (inside.count != blocks * ranges || around.count != inside.count) return false;
    if (room.count != 4 * ranges || squares.count != cuts.count * ranges) return false;
    double *own = room.at, *wider = own + ranges, *all_own = wider + ranges;
    double *all_wider = all_own + ranges, size = 0, total = 0;
    EACH(i, 4 * ranges) room.at[i] = 0;
    EACH(block, blocks) {
        total += sizes.at[block];
        EACH(i, ranges) all_own[i] += inside.at[block * ranges + i];
        EACH(i, ranges) all_wider[i] += around.at[block * ranges + i];
    }
    for (Size cut = 0, block = 0; cut < cuts.count; cut++) {
        if (cuts.at[cut] < block || cuts.at[cut] > blocks) return false;
        for (; block < cuts.at[cut]; size += sizes.at[block++]) {
            EACH(i, ranges) own[i] += inside.at[block * ranges + i];
            EACH(i, ranges) wider[i] += around.at[block * ranges + i];
        }
        EACH(i, ranges) {
            double before = excess_square(own[i], size, all_wider[i] - wider[i], total - size);
            double after = excess_square(all_own[i] - own[i], total - size, wider[i], size);
            squares.at[cut * ranges + i] = before > after ? before : after;
        }
    }
    return true;
}

static inline double smaller(double a, double b) { return a < b ? a : b; }
static inline double larger(double a, double b) { return a > b ? a : b; }

VECTORIZED bool medians_of_four(Floats values, Floats medians) {
    if (medians.count != values.count / 4) return false;
    const double *x = values.at + values.count % 4;
    EACH(i, medians.count) {
        double a = x[4 * i], b = x[4 * i + 1], c = x[4 * i + 2], d = x[4 * i + 3];
        medians.at[i] = (larger(smaller(a, b), smaller(c, d)) + smaller(larger(a, b), larger(c, d))) / 2;
    }
    return true;
}

VECTORIZED bool three_beyond(Floats values, double low, double high, Integers counts) {
    if (counts.count != 2) return false;
    const double *x = values.at;
    int64_t above = 0, below = 0;
    EACH(i, values.count - 2) {
        above += (x[i] > high) & (x[i + 1] > high) & (x[i + 2] > high);
        below += (x[i] < low) & (x[i + 1] < low) & (x[i + 2] < low);
    }
    counts.at[0] = above, counts.at[1] = below;
    return true;
}

/* Add a value to so many that are in order. No branch depends on the values. */
static inline void insert(double *ordered, Size count, double value) {
    EACH(i, count) {
        double own = ordered[i];
        ordered[i] = smaller(own, value), value = larger(own, value);
    }
    ordered[count] = value;
}

static inline double middle_of(const double *ordered, Size count) {
    return count ? ordered[(count - 1) / 2] / 2 + ordered[count / 2] / 2 : NAN;
}

/* `found` gets the medians, and then the error. */
VECTORIZED bool stretch_medians(Floats values, Integers counts, Floats room, Floats found) {
    if (room.count != values.count + counts.count || found.count != counts.count + 1) return false;
    double *ordered = room.at, *errors = room.at + values.count;
    Size start = 0, filled = 0;
    EACH(stretch, counts.count) {
        Size count = counts.at[stretch];
        if (count < 0 || count > values.count - start) return false;
        EACH(i, count) insert(ordered, i, values.at[start + i]);
        found.at[stretch] = middle_of(ordered, count), start += count;
        if (count) insert(errors, filled++, (ordered[3 * count / 4] - ordered[count / 4]) / sqrt(count));
    }
    found.at[counts.count] = middle_of(errors, filled);
    return true;
}

VECTORIZED bool weigh_models(Floats precisions, Floats log_priors, Floats line, Floats y,
                             Floats found) {
    Size n = y.count, models = log_priors.count;
    if (line.count != n || precisions.count != models * n || found.count != 3 * models) return false;
    double *weights = found.at, *estimates = weights + models, *errors = estimates + models;
    double most = -INFINITY, sum = 0;
    EACH(model, models) {
        double information = 0, overlap = 0, total = 0, *precision = precisions.at + model * n;
        EACH(i, n) {
            information += precision[i] * (line.at[i] * line.at[i]);
            overlap += precision[i] * (line.at[i] * y.at[i]), total += precision[i] * (y.at[i] * y.at[i]);
        }
        estimates[model] = overlap / information;
        double left = larger(total - overlap * estimates[model], 1e-12 * total + 1e-300);
        errors[model] = sqrt(left / ((n - 1) * information));
        weights[model] = log_priors.at[model] - (log(information) + (n - 1) * log(left)) / 2;
        most = larger(most, weights[model]);
    }
    EACH(model, models) sum += weights[model] = exp(weights[model] - most);
    EACH(model, models) weights[model] /= sum;
    return true;
}

bool mixed_student_p(Floats weights, Floats t, double dof, Floats p) {
    if (t.count != weights.count || p.count != 1) return false;
    double factor = sqrt(dof / 2) * (8 * dof + 1) / (8 * dof + 3), above = 0, below = 0;
    EACH(i, t.count) {
        double tail = erfc(sqrt(log1p(t.at[i] * t.at[i] / dof)) * factor);
        above += weights.at[i] * (t.at[i] > 0 ? tail : 2 - tail);
        below += weights.at[i] * (t.at[i] > 0 ? 2 - tail : tail);
    }
    p.at[0] = smaller(smaller(above, below), 1);
    return true;
}

VECTORIZED bool running_median(Floats values, Size reach, Floats room, Floats medians) {
    Size n = values.count, width = room.count / 2 - 1;
    if (width < 1 || width > n || !(width & 1) || reach != width / 2 || medians.count != n) return false;
    /* The window in order, and the same without its oldest value. Neither loop has a branch. */
    double *restrict ordered = room.at, *restrict rest = room.at + width + 1;
    EACH(k, width + 1) ordered[k] = INFINITY;
    rest[0] = -INFINITY;
    EACH(i, n) {
        double leaving = i < width ? INFINITY : values.at[i - width], value = values.at[i];
        EACH(k, width) {
            double own = ordered[k], next = ordered[k + 1];
            rest[k + 1] = own < leaving ? own : next;
        }
        EACH(k, width) ordered[k] = larger(rest[k], smaller(rest[k + 1], value));
        if (i >= 2 * reach) medians.at[i - reach] = ordered[reach];
    }
    EACH(i, reach) medians.at[i] = medians.at[reach], medians.at[n - 1 - i] = medians.at[n - 1 - reach];
    return true;
}

VECTORIZED bool whiten_blocks(Floats sums, Floats variances, Floats counts, Integers edges,
                              Floats merged) {
    Size n = edges.count - 1;
    if (variances.count != sums.count || counts.count != sums.count) return false;
    if (merged.count != 5 * n) return false;
    double *sum = merged.at, *variance = sum + n, *count = variance + n;
    double *weights = count + n, *whitened = weights + n;
    EACH(block, n) {
        if (edges.at[block] < 0 || edges.at[block + 1] > sums.count) return false;
        sum[block] = variance[block] = count[block] = 0;
        for (Size i = edges.at[block]; i < edges.at[block + 1]; i++)
            sum[block] += sums.at[i], variance[block] += variances.at[i], count[block] += counts.at[i];
    }
    EACH(i, n) {
        double deviation = sqrt(variance[i]);
        weights[i] = count[i] / deviation, whitened[i] = sum[i] / deviation;
    }
    double level = dot(weights, whitened, n) / dot(weights, weights, n);
    EACH(i, n) whitened[i] -= level * weights[i];
    return true;
}
