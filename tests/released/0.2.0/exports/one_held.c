/* An output-feedback controller
 *
 * u = C xi + D y, clipped to its limits;  xi = A xi + B y + B_applied (what the clipping added).
 * Here y and u are deviations from the operating point.
 * Where y is no usable number, C_expected xi takes its place.
 */
#include "one_held.h"

#if ONE_HELD_STATES != 13 || ONE_HELD_INPUTS != 1 || ONE_HELD_OUTPUTS != 2
#error "one_held.h belongs to another controller. Export both files again."
#endif

enum { STATES = ONE_HELD_STATES, INPUTS = ONE_HELD_INPUTS, OUTPUTS = ONE_HELD_OUTPUTS };

static const double u_operating[1] =
    {0.0};

static const double y_operating[2] =
    {0.0, 0.0};

static const double A[13][13] = {
    {1.0235732286418497, 0.003497330287881026, 0.007625167584833774,
     0.00510078554580169, 2.5468531879933577e-05, 0.0018393056394999455,
     -0.000853371672664459, 0.4815789212002333, 11.129965321570133,
     -1.7584541332369932, -6.974125599818914, 1.2807724467691808,
     1.1258674430322744},
    {-0.13994495426088377, 0.9623282636175341, -0.0289016655488805,
     -0.022708482221659238, -0.00398747838516399, -0.010365460985358139,
     0.00463426075428209, -2.0354254252259425, -47.04154064913401,
     7.432223659133213, 29.476606927088373, -5.413270156396472,
     -4.758553828042633},
    {-0.11437814204644617, -0.02948002025931906, 0.9353305423993062,
     -0.054779474220277916, 0.005749912265458984, -0.012816830566397732,
     0.005239758620822527, -1.663569648802362, -38.44743132660582,
     6.074416458206703, 24.091469049099835, -4.424309444768355,
     -3.889204498683748},
    {0.06376234957471531, 0.016013051926795994, 0.05169135714331499,
     0.9188374893198255, 0.04568426594672716, -0.03632284790650904,
     0.009795631244734034, 0.9273896881953975, 21.433278357515263,
     -3.3863031759450957, -13.430264242737515, 2.4664184991698743,
     2.1681137005349154},
    {0.026438413044484136, 0.006644701816965183, 0.019204766449441968,
     -0.07721364540967487, 0.9141051239517574, -0.05767591992321319,
     0.005156931418722807, 0.3845327500200535, 8.887091989127363,
     -1.4040963461451081, -5.5687231683642935, 1.0226754731677552,
     0.8989864069387692},
    {-0.017818606915966567, -0.00445538484313788, -0.01300085355284862,
     0.04528612742865507, 0.11773329968967308, 0.7990979349685763,
     0.14682710383193107, -0.25916222382161747, -5.989603026242673,
     0.946314017486929, 3.753133328916693, -0.6892490948044306,
     -0.6058867974067406},
    {-0.005718370351910902, -0.0014185338017941697, -0.004123440427574355,
     0.013402112087233938, 0.031190833570987727, -0.14738212371282114,
     0.6865004950053534, -0.0831706756889555, -1.9221911413451251,
     0.303692317065821, 1.2044603967111922, -0.22119470996800333,
     -0.19444197378866818},
    {-3.5433452327519744e-05, -1.294836474489907e-05, 6.465549027447411e-06,
     2.586765979292278e-06, -2.9268361273875006e-06, -8.254370895851826e-07,
     3.438786158432733e-07, 0.9910403787728836, 0.0,
     0.0, 0.0, 0.0,
     0.0},
    {-3.541573560135599e-05, -3.4772876464052934e-06, -9.02774886400636e-06,
     -5.9665706643014455e-06, 9.274791374990744e-08, -2.078213068200689e-06,
     9.658457269281872e-07, 0.0, 0.9910403787728836,
     0.0, 0.0, 0.0,
     0.0},
    {5.2380600785898545e-05, 1.914132211176039e-05, -9.557898545644859e-06,
     -3.82396710417681e-06, 4.326686356648366e-06, 1.2202279999077328e-06,
     -5.083492381380018e-07, 0.02648967638560857, 0.0,
     0.9867551618071957, 0.0, 0.0,
     0.0},
    {5.23544104855056e-05, 5.140408401092481e-06, 1.3345549986773379e-05,
     8.820268291636263e-06, -1.371074824703347e-07, 3.0721829774659566e-06,
     -1.4277914264566e-06, 0.0, 0.02648967638560857,
     0.0, 0.9867551618071957, 0.0,
     0.0},
    {-0.0003450334820838672, -0.00012608478942241513, 6.29583274557626e-05,
     2.5188651247457312e-05, -2.8500086618346683e-05, -8.037699251776073e-06,
     3.348520351386554e-06, -0.17448874479236326, 0.0,
     0.17448874479236326, 0.0, 0.9127556276038183,
     0.0},
    {-0.0003448609653428253, -3.386011201382746e-05, -8.790776572193029e-05,
     -5.8099522264289684e-05, 9.031334384623526e-07, -2.023661383050092e-05,
     9.40492930910475e-06, 0.0, -0.17448874479236326,
     0.0, 0.17448874479236326, 0.0,
     0.9127556276038183},
};

static const double B[13][2] = {
    {-0.3251524578930057, -7.800494184332766},
    {6.206070606764687, 37.798685021294006},
    {5.072271659666503, 30.893170728220156},
    {-2.8276378066208148, -17.222006899222407},
    {-1.1724514038498564, -7.140930892502016},
    {0.7901930671149854, 4.812748797497217},
    {0.25358977997471377, 1.5445135618398063},
    {0.008959621227116339, 0.0},
    {0.0, 0.008959621227116339},
    {-0.013244838192804285, 0.0},
    {0.0, -0.013244838192804285},
    {0.08724437239618163, 0.0},
    {0.0, 0.08724437239618163},
};

static const double C[1][13] = {
    {18.795001084622466, 3.174767420497192, 4.513595467468185,
     3.1399837182273687, 0.21972633040376213, 1.2542920396962274,
     -0.5792328501651051, 273.36336116465964, 6317.811257950546,
     -998.168547571637, -3958.7912411106427, 727.0174119401195,
     639.0871670340341},
};

static const double D[1][2] = {
    {-833.492742924773, -5076.469742868723},
};

static const double B_applied[13][1] = {
    {0.00176168056739014},
    {-0.007445860398240824},
    {-0.006085561875281141},
    {0.003392516408359447},
    {0.001406672600094463},
    {-0.0009480503265597172},
    {-0.00030424953561665447},
    {0.0},
    {0.0},
    {0.0},
    {0.0},
    {0.0},
    {0.0},
};

static const double B_reference[13][1] = {
    {2.1976924240002425},
    {-9.288693586272272},
    {-7.591724332239988},
    {4.23215635510665},
    {1.7548208077564031},
    {-1.1826905846716034},
    {-0.37955059038931643},
    {0.0},
    {0.0},
    {0.0},
    {0.0},
    {0.0},
    {0.0},
};

static const double D_reference[1][1] = {
    {1247.4976818618354},
};

static const double C_expected[2][13] = {
    {0.003954793559830434, 0.0014451910875105725, -0.0007216319600519936,
     -0.0002887137652050979, 0.0003266696273419926, 9.212856979790542e-05,
     -3.838093231023238e-05, 0.0, 0.0,
     0.0, 0.0, 0.0,
     0.0},
    {0.003952816163050519, 0.0003881065458304493, 0.0010076038523463284,
     0.0006659400562876017, -1.0351767267706075e-05, 0.0002319532283252072,
     -0.00010779983912769104, 0.0, 0.0,
     0.0, 0.0, 0.0,
     0.0},
};

static const int held[1] =
    {1};

static const double start_from_y[13][2] = {
    {119.86247702277062, 119.80254578425932},
    {-1.8371173802323273e-13, 2.0065188933602447e-13},
    {-4.642249888094686e-14, 5.099213492657742e-14},
    {-1.2153394209520952e-14, 1.2192078333786357e-14},
    {4.560926071820537e-15, -6.446924540804216e-15},
    {2.7969215284224535e-15, -3.635570877351526e-15},
    {-4.322659235201612e-16, 1.2350149657811295e-15},
    {0.5259686478050226, -0.47379433651887876},
    {-0.4737943365188781, 0.5264425606493787},
    {0.5259686478050207, -0.47379433651887715},
    {-0.47379433651887637, 0.5264425606493768},
    {0.5259686478050195, -0.4737943365188762},
    {-0.47379433651887526, 0.5264425606493754},
};

static const double start_from_u[13][1] = {
    {0.303122066164076},
    {-0.5363355492807604},
    {-0.0168646515962801},
    {-0.00018401291993578033},
    {0.0003944419808019409},
    {3.52058492689215e-05},
    {-3.380726895804818e-05},
    {-0.0004360344312564373},
    {-0.0009729227629390064},
    {-0.00043603443125643564},
    {-0.0009729227629390029},
    {-0.00043603443125643466},
    {-0.0009729227629390005},
};

static const double start_from_gap[13][1] = {
    {5.366694055504127e-15},
    {-2.4183611157588658e-14},
    {1.3965175797538574e-14},
    {-8.733758189561361e-15},
    {7.718946667179605e-14},
    {5.5166992648887167e-14},
    {-2.6877085050807144e-14},
    {8.026926079987762e-05},
    {-7.420021572871682e-05},
    {0.0011062885358875509},
    {-0.0002804874529210727},
    {0.0009908369516863395},
    {0.0011271634816464383},
};

static double dot(const double *row, const double *vector, int size)
{
    double sum = 0.0;
    for (int i = 0; i < size; ++i) {
        sum += row[i] * vector[i];
    }
    return sum;
}

/* False for NaN, for infinity, and from 2^512 on, where a product can overflow.
 * It reads the exponent's bits, since options like -ffast-math remove comparisons with NaN. */
static int is_usable(double value)
{
    union {
        double value;
        unsigned long long bits;
    } number;
    number.value = value;
    return ((number.bits >> 52) & 0x7ffu) < 1023u + 512u;
}

static double clip(double value, double lower, double upper)
{
    return value > upper ? upper : value < lower ? lower : value;
}

void one_held_init(one_held_state *state)
{
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = 0.0;
    }
    for (int i = 0; i < INPUTS; ++i) {
        state->lower[i] = -1e308;
        state->upper[i] = 1e308;
    }
    for (int i = 0; i < ONE_HELD_REFERENCES; ++i) {
        state->reference[i] = y_operating[held[i]];
    }
}

/* Give the deviation of y, from a state that can be used. */
static int read_sample(one_held_state *state, const double *y, double *sample)
{
    int status = 0;
    for (int i = 0; i < STATES; ++i) {
        if (!is_usable(state->xi[i])) {
            status = ONE_HELD_RESTARTED;
        }
    }
    for (int i = 0; i < STATES && status == ONE_HELD_RESTARTED; ++i) {
        state->xi[i] = 0.0;
    }
    for (int i = 0; i < OUTPUTS; ++i) {
        if (is_usable(y[i])) {
            sample[i] = y[i] - y_operating[i];
        } else {
            sample[i] = dot(C_expected[i], state->xi, STATES);
            status |= ONE_HELD_BAD_SAMPLE;
        }
    }
    return status;
}

/* Give the demand, and the next state if just that is applied. */
static int law(one_held_state *state, const double *y, double *demand, double *next)
{
    double sample[OUTPUTS];
    int status = read_sample(state, y, sample);
    for (int i = 0; i < INPUTS; ++i) {
        demand[i] = dot(C[i], state->xi, STATES) + dot(D[i], sample, OUTPUTS) + u_operating[i];
    }
    for (int i = 0; i < STATES; ++i) {
        next[i] = dot(A[i], state->xi, STATES) + dot(B[i], sample, OUTPUTS);
    }
    for (int k = 0; k < ONE_HELD_REFERENCES; ++k) {
        double reference = state->reference[k] - y_operating[held[k]];
        if (!is_usable(state->reference[k])) {
            reference = sample[held[k]];
            status |= ONE_HELD_BAD_REFERENCE;
        }
        for (int i = 0; i < INPUTS; ++i) {
            demand[i] += D_reference[i][k] * reference;
        }
        for (int i = 0; i < STATES; ++i) {
            next[i] += B_reference[i][k] * reference;
        }
    }
    return status;
}

/* Give u less `base`, or zero where u is no usable number. */
static int difference(const double *u, const double *base, double *result)
{
    int status = 0;
    for (int i = 0; i < INPUTS; ++i) {
        result[i] = is_usable(u[i]) ? u[i] - base[i] : 0.0;
        status |= is_usable(u[i]) ? 0 : ONE_HELD_BAD_INPUT;
    }
    return status;
}

int one_held_step(one_held_state *state, const double y[ONE_HELD_OUTPUTS], double u[ONE_HELD_INPUTS])
{
    double demand[INPUTS], clipping[INPUTS], next[STATES];
    int status = law(state, y, demand, next);
    for (int i = 0; i < INPUTS; ++i) {
        u[i] = clip(demand[i], state->lower[i], state->upper[i]);
        clipping[i] = u[i] - demand[i];
    }
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = next[i] + dot(B_applied[i], clipping, INPUTS);
    }
    return status;
}

int one_held_manual(one_held_state *state, const double y[ONE_HELD_OUTPUTS],
                   const double u[ONE_HELD_INPUTS])
{
    double demand[INPUTS], gap[INPUTS], next[STATES];
    int status = law(state, y, demand, next);
    status |= difference(u, demand, gap);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = next[i] + dot(B_applied[i], gap, INPUTS);
    }
    return status;
}

int one_held_resume(one_held_state *state, const double y[ONE_HELD_OUTPUTS],
                   const double u[ONE_HELD_INPUTS])
{
    double demand[INPUTS], gap[INPUTS], next[STATES];
    int status = law(state, y, demand, next);
    status |= difference(u, demand, gap);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] += dot(start_from_gap[i], gap, INPUTS);
    }
    return status;
}

int one_held_start(one_held_state *state, const double y[ONE_HELD_OUTPUTS],
                  const double u[ONE_HELD_INPUTS])
{
    double sample[OUTPUTS], applied[INPUTS];
    read_sample(state, y, sample);
    difference(u, u_operating, applied);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = dot(start_from_y[i], sample, OUTPUTS);
        state->xi[i] += dot(start_from_u[i], applied, INPUTS);
    }
    return one_held_resume(state, y, u);
}
