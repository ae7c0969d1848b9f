/* An output-feedback controller
 *
 * Written by pdeblocks, C format 2. Call sampled_init once, and then sampled_step
 * every SAMPLED_SAMPLE_TIME. Apply u SAMPLED_DELAY after y was read, and hold it
 * for one period.
 */
#ifndef SAMPLED_H_INCLUDED
#define SAMPLED_H_INCLUDED

#include <float.h>

#if DBL_MANT_DIG < 53
#error "The gains need a double of 64 bits. Look for a compiler option that makes it so."
#endif
typedef char sampled_needs_a_double_of_64_bits[sizeof(double) > sizeof(float) ? 1 : -1];

#define SAMPLED_STATES 14
#define SAMPLED_INPUTS 1 /* the size of u */
#define SAMPLED_OUTPUTS 1 /* the size of y */
#define SAMPLED_SIGNALS 1
#define SAMPLED_REFERENCES 1 /* the size of the set-point */
#define SAMPLED_SAMPLE_TIME 0.02
#define SAMPLED_DELAY 0.0

/* sampled_step returns 0, or the sum of those of these that apply. */
#define SAMPLED_BAD_SAMPLE 1    /* an entry of y was no usable number, and was predicted */
#define SAMPLED_BAD_REFERENCE 2 /* an entry of the set-point was none, and y stood in for it */
#define SAMPLED_RESTARTED 4     /* the state overflowed, and was set to zero */
#define SAMPLED_BAD_INPUT 8     /* an entry of a given u was none, and the demand stood in for it */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double xi[SAMPLED_STATES];
    double lower[SAMPLED_INPUTS]; /* limits of u; none after init */
    double upper[SAMPLED_INPUTS];
    double reference[SAMPLED_REFERENCES]; /* set-point; y_operating after init */
} sampled_state;

void sampled_init(sampled_state *state);
int sampled_step(sampled_state *state, const double y[SAMPLED_OUTPUTS], double u[SAMPLED_INPUTS]);

/* Take over a plant that is near rest, with its present y and u. Set the reference first.
 * A step with this y then gives this u. */
int sampled_start(sampled_state *state, const double y[SAMPLED_OUTPUTS],
                  const double u[SAMPLED_INPUTS]);

/* Call this in the place of a step while u is set by hand. */
int sampled_manual(sampled_state *state, const double y[SAMPLED_OUTPUTS],
                   const double u[SAMPLED_INPUTS]);

/* Call this once before the first step after manual ones. A step with this y then gives this u. */
int sampled_resume(sampled_state *state, const double y[SAMPLED_OUTPUTS],
                   const double u[SAMPLED_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
