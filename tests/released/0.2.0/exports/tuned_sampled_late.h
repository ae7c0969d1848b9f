/* An output-feedback controller
 *
 * Written by pdeblocks, C format 2. Call tuned_sampled_late_init once, and then tuned_sampled_late_step
 * every TUNED_SAMPLED_LATE_SAMPLE_TIME. Apply u TUNED_SAMPLED_LATE_DELAY after y was read, and hold it
 * for one period.
 */
#ifndef TUNED_SAMPLED_LATE_H_INCLUDED
#define TUNED_SAMPLED_LATE_H_INCLUDED

#include <float.h>

#if DBL_MANT_DIG < 53
#error "The gains need a double of 64 bits. Look for a compiler option that makes it so."
#endif
typedef char tuned_sampled_late_needs_a_double_of_64_bits[sizeof(double) > sizeof(float) ? 1 : -1];

#define TUNED_SAMPLED_LATE_STATES 25
#define TUNED_SAMPLED_LATE_INPUTS 1 /* the size of u */
#define TUNED_SAMPLED_LATE_OUTPUTS 1 /* the size of y */
#define TUNED_SAMPLED_LATE_SIGNALS 1
#define TUNED_SAMPLED_LATE_REFERENCES 1 /* the size of the set-point */
#define TUNED_SAMPLED_LATE_SAMPLE_TIME 5.0
#define TUNED_SAMPLED_LATE_DELAY 2.0

/* tuned_sampled_late_step returns 0, or the sum of those of these that apply. */
#define TUNED_SAMPLED_LATE_BAD_SAMPLE 1    /* an entry of y was no usable number, and was predicted */
#define TUNED_SAMPLED_LATE_BAD_REFERENCE 2 /* an entry of the set-point was none, and y stood in for it */
#define TUNED_SAMPLED_LATE_RESTARTED 4     /* the state overflowed, and was set to zero */
#define TUNED_SAMPLED_LATE_BAD_INPUT 8     /* an entry of a given u was none, and the demand stood in for it */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double xi[TUNED_SAMPLED_LATE_STATES];
    double lower[TUNED_SAMPLED_LATE_INPUTS]; /* limits of u; none after init */
    double upper[TUNED_SAMPLED_LATE_INPUTS];
    double reference[TUNED_SAMPLED_LATE_REFERENCES]; /* set-point; y_operating after init */
} tuned_sampled_late_state;

void tuned_sampled_late_init(tuned_sampled_late_state *state);
int tuned_sampled_late_step(tuned_sampled_late_state *state, const double y[TUNED_SAMPLED_LATE_OUTPUTS], double u[TUNED_SAMPLED_LATE_INPUTS]);

/* Take over a plant that is near rest, with its present y and u. Set the reference first.
 * A step with this y then gives this u. */
int tuned_sampled_late_start(tuned_sampled_late_state *state, const double y[TUNED_SAMPLED_LATE_OUTPUTS],
                  const double u[TUNED_SAMPLED_LATE_INPUTS]);

/* Call this in the place of a step while u is set by hand. */
int tuned_sampled_late_manual(tuned_sampled_late_state *state, const double y[TUNED_SAMPLED_LATE_OUTPUTS],
                   const double u[TUNED_SAMPLED_LATE_INPUTS]);

/* Call this once before the first step after manual ones. A step with this y then gives this u. */
int tuned_sampled_late_resume(tuned_sampled_late_state *state, const double y[TUNED_SAMPLED_LATE_OUTPUTS],
                   const double u[TUNED_SAMPLED_LATE_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
