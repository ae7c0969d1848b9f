/* An output-feedback controller
 *
 * Written by pdeblocks, C format 2. Call one_held_init once, and then one_held_step
 * every ONE_HELD_SAMPLE_TIME. Apply u ONE_HELD_DELAY after y was read, and hold it
 * for one period.
 *
 * u holds, in this order: u
 * y holds, in this order: y, middle
 */
#ifndef ONE_HELD_H_INCLUDED
#define ONE_HELD_H_INCLUDED

#include <float.h>

#if DBL_MANT_DIG < 53
#error "The gains need a double of 64 bits. Look for a compiler option that makes it so."
#endif
typedef char one_held_needs_a_double_of_64_bits[sizeof(double) > sizeof(float) ? 1 : -1];

#define ONE_HELD_STATES 13
#define ONE_HELD_INPUTS 1 /* the size of u */
#define ONE_HELD_OUTPUTS 2 /* the size of y */
#define ONE_HELD_REFERENCES 1 /* the size of the set-point */
#define ONE_HELD_SAMPLE_TIME 5.0
#define ONE_HELD_DELAY 0.0

/* one_held_step returns 0, or the sum of those of these that apply. */
#define ONE_HELD_BAD_SAMPLE 1    /* an entry of y was no usable number, and was predicted */
#define ONE_HELD_BAD_REFERENCE 2 /* an entry of the set-point was none, and y stood in for it */
#define ONE_HELD_RESTARTED 4     /* the state overflowed, and was set to zero */
#define ONE_HELD_BAD_INPUT 8     /* an entry of a given u was none, and the demand stood in for it */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double xi[ONE_HELD_STATES];
    double lower[ONE_HELD_INPUTS]; /* limits of u; none after init */
    double upper[ONE_HELD_INPUTS];
    double reference[ONE_HELD_REFERENCES]; /* set-point; y_operating after init */
} one_held_state;

void one_held_init(one_held_state *state);
int one_held_step(one_held_state *state, const double y[ONE_HELD_OUTPUTS], double u[ONE_HELD_INPUTS]);

/* Take over a plant that is near rest, with its present y and u. Set the reference first.
 * A step with this y then gives this u. */
int one_held_start(one_held_state *state, const double y[ONE_HELD_OUTPUTS],
                  const double u[ONE_HELD_INPUTS]);

/* Call this in the place of a step while u is set by hand. */
int one_held_manual(one_held_state *state, const double y[ONE_HELD_OUTPUTS],
                   const double u[ONE_HELD_INPUTS]);

/* Call this once before the first step after manual ones. A step with this y then gives this u. */
int one_held_resume(one_held_state *state, const double y[ONE_HELD_OUTPUTS],
                   const double u[ONE_HELD_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
