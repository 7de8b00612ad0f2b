/* The hot loops. numpy_fallback.py defines each in NumPy, and bindings.c unpacks Python's buffers for them.
 *
 * Every index that comes from data is checked or clamped, so no argument can lead outside an
 * array. Each loop returns whether its arguments were sound.
 */
#include "../../core/loops.h"

enum { RANK = 6, POWERS = 9 };

/* A type is NumPy's kind and item size, as in TYPE('f', 8). */
#define TYPE(kind, size) ((kind) << 8 | (int)(size))
#define INTEGER_TYPES(X) \
    X('i', int8_t) X('i', int16_t) X('i', int32_t) X('i', int64_t) \
    X('u', uint8_t) X('u', uint16_t) X('u', uint32_t) X('u', uint64_t)
#define TYPES(X) INTEGER_TYPES(X) X('f', float) X('f', double)

/* An array of numbers of any of those types. */
typedef struct { const void *items; int type; Size count; } Values;

/* These three are the tuples of the same names in numpy_fallback.py. */
typedef struct { double centre, scale; int side; } Grid;
typedef struct { double value_origin, time_origin, beta, rounding_step; Size seed; } Line;
typedef struct { Size n, pad; int shift; } Cells;

/* The arrays that weigh_trials adds to. numpy_fallback.py describes them. */
typedef struct { double *scores, *squared_scores, *powers, *square_sums, *totals; } TrialSums;

#pragma GCC visibility push(hidden)

bool find_bins(Values values, Grid grid, const int32_t (*table)[2], const int64_t *thresholds,
               Size threshold_count, int32_t *bins);
bool find_outer(Values values, const void *bounds, uint32_t *places, Size room, int64_t *count);
bool count_bins(const uint32_t *bins, Size n, int64_t *counts, Size bin_count);
bool partition(const uint32_t *bins, const char *items, Size n, Size item_size, uint64_t *free,
               Size bin_count, char *out, char *rows, Size room, Size first_row);
bool pack_keys(Values values, Size width, int64_t least_key, int dropped_bits, int index_bits,
               uint64_t *words);
bool sort_words(uint64_t *words, uint64_t *spare, Size n, int bits, bool *is_sorted);
bool unpack_keys(uint64_t *words, Size n, int index_bits, uint8_t *tied);
bool mean_positions(const int64_t *edges, Size groups, Size first, Size n, double *positions,
                    Size size);
bool weigh_pairs(const int64_t *orders, const double *positions, Size size, const int64_t *edges,
                 Size pieces, const double (*lines)[2][RANK], Size line_count, Cells cells,
                 double (*sums)[2][RANK + 1], Two *scores, Size blocks);
bool weigh_trials(const int64_t *orders, const uint8_t *tied, Size trials,
                  const double (*lines)[2][RANK], Size line_count, Cells cells,
                  const int64_t *groups, Size group_count, Size blocks, TrialSums sums);
bool add_to_bins(const uint32_t *bins, Size n, Size first, uint64_t *sums, Size bin_count);
bool empty_strip(uint64_t *strip, Size bin_count, const Four line[4], const Two *bin_scores,
                 Four (*totals)[2], Two *score);
bool subtract_line(Values values, Values times, Line line, Size first_row, double *residuals);
bool interpolate(const double *times, Size n, const double *knots, const double *values,
                 Size knot_count, double *out);
#pragma GCC visibility pop
