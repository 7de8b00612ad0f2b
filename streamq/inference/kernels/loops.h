/* The loops of inference. numpy_fallback.py defines each in NumPy, and bindings.c unpacks Python's arrays.
 *
 * Each loop checks that its arrays fit together, and returns whether they did. Its results go to the
 * arguments after `room`, which is for its own use.
 */
#include "../../core/loops.h"

typedef struct { double *at; Size count; } Floats;
typedef struct { int64_t *at; Size count; } Integers;

#pragma GCC visibility push(hidden)
bool optimal_partition(Floats sums, bool is_linear, double price, Floats room, Integers starts);
bool least_squares(Floats rows, Floats weights, double correlation, Floats whitened,
                   Floats covariance, Floats coefficients, Floats innovations, Floats sums);
bool edit_gains(Floats times, Floats weights, double correlation, Floats whitened,
                Floats covariance, Floats coefficients, Floats innovations, Floats room,
                Floats gains);
bool best_window(Floats whitened, Floats weights, Integers widths, Floats room, Floats best);
bool polynomial_squares(Floats whitened, Floats weights, Floats counts, Floats room,
                        Floats squares);
bool over_background(Floats power, Size gap, Size reach, Floats room, Floats ratios);
bool counts_below(Floats values, Integers edges, Floats limits, Integers order, Floats room,
                  Floats counts);
bool share_squares(Floats inside, Floats around, Floats sizes, Integers cuts, Floats room,
                   Floats squares);
bool medians_of_four(Floats values, Floats medians);
bool three_beyond(Floats values, double low, double high, Integers counts);
bool stretch_medians(Floats values, Integers counts, Floats room, Floats found);
bool weigh_models(Floats precisions, Floats log_priors, Floats line, Floats y, Floats found);
bool mixed_student_p(Floats weights, Floats t, double dof, Floats p);
bool running_median(Floats values, Size reach, Floats room, Floats medians);
bool whiten_blocks(Floats sums, Floats variances, Floats counts, Integers edges, Floats merged);
#pragma GCC visibility pop
