/* An output-feedback controller
 *
 * Written by pdeblocks, C format 2. Call zones_sampled_init once, and then zones_sampled_step
 * every ZONES_SAMPLED_SAMPLE_TIME. Apply u ZONES_SAMPLED_DELAY after y was read, and hold it
 * for one period.
 *
 * u holds, in this order: power 1, power 3, power 2
 * y holds, in this order: T1, T3, T2
 */
#ifndef ZONES_SAMPLED_H_INCLUDED
#define ZONES_SAMPLED_H_INCLUDED

#include <float.h>

#if DBL_MANT_DIG < 53
#error "The gains need a double of 64 bits. Look for a compiler option that makes it so."
#endif
typedef char zones_sampled_needs_a_double_of_64_bits[sizeof(double) > sizeof(float) ? 1 : -1];

#define ZONES_SAMPLED_STATES 20
#define ZONES_SAMPLED_INPUTS 3 /* the size of u */
#define ZONES_SAMPLED_OUTPUTS 3 /* the size of y */
#define ZONES_SAMPLED_SIGNALS 3
#define ZONES_SAMPLED_REFERENCES 3 /* the size of the set-point */
#define ZONES_SAMPLED_SAMPLE_TIME 10.0
#define ZONES_SAMPLED_DELAY 0.0

/* zones_sampled_step returns 0, or the sum of those of these that apply. */
#define ZONES_SAMPLED_BAD_SAMPLE 1    /* an entry of y was no usable number, and was predicted */
#define ZONES_SAMPLED_BAD_REFERENCE 2 /* an entry of the set-point was none, and y stood in for it */
#define ZONES_SAMPLED_RESTARTED 4     /* the state overflowed, and was set to zero */
#define ZONES_SAMPLED_BAD_INPUT 8     /* an entry of a given u was none, and the demand stood in for it */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double xi[ZONES_SAMPLED_STATES];
    double lower[ZONES_SAMPLED_INPUTS]; /* limits of u; none after init */
    double upper[ZONES_SAMPLED_INPUTS];
    double reference[ZONES_SAMPLED_REFERENCES]; /* set-point; y_operating after init */
} zones_sampled_state;

void zones_sampled_init(zones_sampled_state *state);
int zones_sampled_step(zones_sampled_state *state, const double y[ZONES_SAMPLED_OUTPUTS], double u[ZONES_SAMPLED_INPUTS]);

/* Take over a plant that is near rest, with its present y and u. Set the reference first.
 * A step with this y then gives this u. */
int zones_sampled_start(zones_sampled_state *state, const double y[ZONES_SAMPLED_OUTPUTS],
                  const double u[ZONES_SAMPLED_INPUTS]);

/* Call this in the place of a step while u is set by hand. */
int zones_sampled_manual(zones_sampled_state *state, const double y[ZONES_SAMPLED_OUTPUTS],
                   const double u[ZONES_SAMPLED_INPUTS]);

/* Call this once before the first step after manual ones. A step with this y then gives this u. */
int zones_sampled_resume(zones_sampled_state *state, const double y[ZONES_SAMPLED_OUTPUTS],
                   const double u[ZONES_SAMPLED_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
