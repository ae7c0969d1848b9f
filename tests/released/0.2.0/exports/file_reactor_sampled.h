/* An output-feedback controller
 *
 * Written by pdeblocks, C format 2. Call file_reactor_sampled_init once, and then file_reactor_sampled_step
 * every FILE_REACTOR_SAMPLED_SAMPLE_TIME. Apply u FILE_REACTOR_SAMPLED_DELAY after y was read, and hold it
 * for one period.
 */
#ifndef FILE_REACTOR_SAMPLED_H_INCLUDED
#define FILE_REACTOR_SAMPLED_H_INCLUDED

#include <float.h>

#if DBL_MANT_DIG < 53
#error "The gains need a double of 64 bits. Look for a compiler option that makes it so."
#endif
typedef char file_reactor_sampled_needs_a_double_of_64_bits[sizeof(double) > sizeof(float) ? 1 : -1];

#define FILE_REACTOR_SAMPLED_STATES 14
#define FILE_REACTOR_SAMPLED_INPUTS 1 /* the size of u */
#define FILE_REACTOR_SAMPLED_OUTPUTS 1 /* the size of y */
#define FILE_REACTOR_SAMPLED_SIGNALS 1
#define FILE_REACTOR_SAMPLED_REFERENCES 1 /* the size of the set-point */
#define FILE_REACTOR_SAMPLED_SAMPLE_TIME 0.02
#define FILE_REACTOR_SAMPLED_DELAY 0.0

/* file_reactor_sampled_step returns 0, or the sum of those of these that apply. */
#define FILE_REACTOR_SAMPLED_BAD_SAMPLE 1    /* an entry of y was no usable number, and was predicted */
#define FILE_REACTOR_SAMPLED_BAD_REFERENCE 2 /* an entry of the set-point was none, and y stood in for it */
#define FILE_REACTOR_SAMPLED_RESTARTED 4     /* the state overflowed, and was set to zero */
#define FILE_REACTOR_SAMPLED_BAD_INPUT 8     /* an entry of a given u was none, and the demand stood in for it */

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double xi[FILE_REACTOR_SAMPLED_STATES];
    double lower[FILE_REACTOR_SAMPLED_INPUTS]; /* limits of u; none after init */
    double upper[FILE_REACTOR_SAMPLED_INPUTS];
    double reference[FILE_REACTOR_SAMPLED_REFERENCES]; /* set-point; y_operating after init */
} file_reactor_sampled_state;

void file_reactor_sampled_init(file_reactor_sampled_state *state);
int file_reactor_sampled_step(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS], double u[FILE_REACTOR_SAMPLED_INPUTS]);

/* Take over a plant that is near rest, with its present y and u. Set the reference first.
 * A step with this y then gives this u. */
int file_reactor_sampled_start(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS],
                  const double u[FILE_REACTOR_SAMPLED_INPUTS]);

/* Call this in the place of a step while u is set by hand. */
int file_reactor_sampled_manual(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS],
                   const double u[FILE_REACTOR_SAMPLED_INPUTS]);

/* Call this once before the first step after manual ones. A step with this y then gives this u. */
int file_reactor_sampled_resume(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS],
                   const double u[FILE_REACTOR_SAMPLED_INPUTS]);

#ifdef __cplusplus
}
#endif

#endif
