/* An output-feedback controller
 *
 * Written by pdeblocks, C format 1. Call sampled_init once, and then sampled_step
 * every SAMPLED_SAMPLE_TIME. Apply u at once, and hold it until the next call.
 * The gains need double precision.
 */
#ifndef SAMPLED_H_INCLUDED
#define SAMPLED_H_INCLUDED

#define SAMPLED_STATES 14
#define SAMPLED_SIGNALS 1
#define SAMPLED_SAMPLE_TIME 0.02

#ifdef __cplusplus
extern "C" {
#endif

typedef struct {
    double xi[SAMPLED_STATES];
    double lower[SAMPLED_SIGNALS]; /* limits of u; none after init */
    double upper[SAMPLED_SIGNALS];
    double reference[SAMPLED_SIGNALS]; /* set-point; zero after init */
} sampled_state;

void sampled_init(sampled_state *state);
void sampled_step(sampled_state *state, const double y[SAMPLED_SIGNALS], double u[SAMPLED_SIGNALS]);

#ifdef __cplusplus
}
#endif

#endif
