/* An output-feedback controller
 *
 * u = C xi + D y, clipped to its limits;  xi = A xi + B y + B_applied (what the clipping added).
 * Here y and u are deviations from the operating point.
 * Where y is no usable number, C_expected xi takes its place.
 */
#include "file_reactor_sampled.h"

#if FILE_REACTOR_SAMPLED_STATES != 14 || FILE_REACTOR_SAMPLED_INPUTS != 1 || FILE_REACTOR_SAMPLED_OUTPUTS != 1
#error "file_reactor_sampled.h belongs to another controller. Export both files again."
#endif

enum { STATES = FILE_REACTOR_SAMPLED_STATES, INPUTS = FILE_REACTOR_SAMPLED_INPUTS, OUTPUTS = FILE_REACTOR_SAMPLED_OUTPUTS };

static const double u_operating[1] =
    {1.0};

static const double y_operating[1] =
    {0.8590821277366733};

static const double A[14][14] = {
    {0.9862832293880411, 0.04115600034444443, -0.058294654331971785,
     0.07225357876001312, -0.08410621203588335, 0.09118574898114404,
     -0.09896328020252342, 0.10650478589053136, -0.11338508830753079,
     0.11986911585769605, -0.017191498791623596, 0.11839468491744615,
     -0.09756574861466359, 0.03692775031915383},
    {0.13744717041374194, 0.5641912696750038, 0.3319483037848346,
     -0.47527372054373174, 0.4407287753659715, -0.4933607369517828,
     0.5324088380864536, -0.5706802105926432, 0.6087063374405409,
     -0.6436142857920061, -0.02285502683507697, 0.16728517813070423,
     -0.1378550367175686, 0.05217688019029925},
    {0.07890568653588323, -0.14531833675983427, 0.6146852126235074,
     -0.23166511106632082, 0.14728999019428, -0.2880688590551854,
     0.31974000286017423, -0.3363920954537909, 0.35865432858956825,
     -0.3786583654127185, -0.017488148744449525, 0.14643955562007768,
     -0.12067674221046218, 0.04567505163392022},
    {0.059073698843957495, -0.1928543926428924, 0.15393387547024445,
     -0.030102721691553258, 0.19066029699176545, -0.2728727737051427,
     0.23213435702811672, -0.24063752871243915, 0.26570138413626543,
     -0.28132356977346606, -0.008979050282427252, 0.09611909660877421,
     -0.07920905928622758, 0.029979910018312027},
    {0.03636520384084569, -0.06840972194851769, -0.019623082696482958,
     -0.10075471359537412, 0.17404067424431524, -0.1312784989437428,
     0.12245544536449607, -0.15215517704177342, 0.16545381364815534,
     -0.1711879423330631, -0.00279456742505415, 0.04854200064725973,
     -0.04000210512579772, 0.015140433720855898},
    {0.012212349778874292, -0.027219149755851522, 0.028648223382443168,
     -0.09396654944170399, 0.04110189159593741, -0.013810532297696687,
     0.04786302005503777, -0.058850694584499465, 0.055147508325063044,
     -0.05724332559550388, -0.00015749660367651397, 0.01846407443093662,
     -0.01521572734103154, 0.005759014696777383},
    {0.002678963278988775, -0.005361744663664085, 0.012790714762138647,
     -0.009564726287617634, -0.01003642439523659, -0.009209459211976334,
     0.022175696323702088, -0.011687990558994981, 0.00999130079714241,
     -0.013094359477858829, 0.00032445164125224663, 0.004843083148263059,
     -0.003991049372637155, 0.0015105759637661401},
    {0.0003386082056036835, 0.00033927810426147466, 0.0009960075443978644,
     0.00752588126402012, 0.0005059005344534577, -0.008244923095268187,
     0.0017457962851156771, 0.0015836689136888848, 0.0015288204711026258,
     -0.002361375068954627, 0.00016409322593529028, 0.0005725866963986377,
     -0.00047185268257509566, 0.0001785919576999718},
    {-9.845835172444784e-05, 0.00022113665558133377, 0.00028194620369804046,
     0.0005729314617636484, 0.003086045055459555, 0.00017897205707611858,
     -0.0027413490433648097, 0.00046630998348715135, 7.821274623831531e-05,
     0.0004665889561752351, 1.970748041447602e-05, -0.00017860030612747575,
     0.00014717951724171988, -5.570611143733875e-05},
    {-5.8494571274124746e-05, 5.543515679351876e-05, -0.00012095542412599024,
     -0.0002783445189797873, -4.298141818256166e-05, 0.0012086270025362614,
     -0.00033189770209770294, -0.0004222316154127879, -0.0002495926120548853,
     0.0004532271398403065, -9.636151109831244e-06, -9.338919153105417e-05,
     7.695942086081647e-05, -2.9128442292583224e-05},
    {-7.3124221957847455, 13.919130268386825, -18.480426792593395,
     21.285777831245948, -23.9953766688137, 26.690565266532705,
     -29.033733199878135, 31.175333849408922, -33.190243314629136,
     35.09090837421952, 0.7080722849410007, -11.330947328145303,
     9.337516792706248, -3.534165356367069},
    {-0.03768734055479546, 0.06590967664705234, -0.08513831775294645,
     0.10078357421510757, -0.11430823230740053, 0.12639431069633927,
     -0.13742167507007902, 0.14762768772833212, -0.15717240200886232,
     0.16616979601005993, 0.0, 0.9631944177208218,
     0.0, 0.0},
    {0.1718449394226948, -0.3005318025641617, 0.388209643913003,
     -0.4595481387341905, 0.521217230168317, -0.5763267544284691,
     0.6266088049765057, -0.6731456951148467, 0.7166672284254781,
     -0.7576931168096661, 0.0, 0.33564868011773774,
     0.8321756599411312, 0.0},
    {-0.6225124057658404, 1.0886836473152108, -1.4062987259656716,
     1.6647241307756224, -1.8881218904013661, 2.0877574609514733,
     -2.269905392445137, 2.4384863907230145, -2.5961441867269937,
     2.7447614492575, 0.0, -1.2158953766934577,
     1.2158953766934577, 0.39205231165327115},
};

static const double B[14][1] = {
    {0.026550431213033594},
    {-0.14254214054316708},
    {-0.08387284217340366},
    {-0.062200983224725025},
    {-0.037928666983111155},
    {-0.0129059262482392},
    {-0.002896852705593375},
    {-0.0003721006781491333},
    {0.0001044458811180755},
    {6.277406358522567e-05},
    {7.772419379620162},
    {0.03680558227917823},
    {-0.16782434005886887},
    {0.6079476883467289},
};

static const double C[1][14] = {
    {-40.340114608246516, 76.78704747074295, -101.95014932976285,
     117.42630475208561, -132.37422826132502, 147.24265544069357,
     -160.16910586255392, 171.98357900620914, -183.0991405227582,
     193.58445500309057, -0.6104646541869646, -62.508933647304616,
     51.51186398828723, -19.496772984815596},
};

static const double D[1][1] = {
    {42.877760632854915},
};

static const double B_applied[14][1] = {
    {-0.0018940442271094691},
    {-0.0026761803212734464},
    {-0.0023426980285143955},
    {-0.0015376857514656844},
    {-0.0007765610100013737},
    {-0.00029538296933870014},
    {-7.747825575763749e-05},
    {-9.160077815906361e-06},
    {2.8571964950673413e-06},
    {1.4940135126602195e-06},
    {0.18126924692201804},
    {0.0},
    {0.0},
    {0.0},
};

static const double B_reference[14][1] = {
    {0.0030976947361161123},
    {0.004376872290230396},
    {0.003831464570557364},
    {0.0025148731956409053},
    {0.0012700595469332906},
    {0.0004830965698489755},
    {0.0001267150901698665},
    {1.4981236671569616e-05},
    {-4.672922847386059e-06},
    {-2.4434475856547263e-06},
    {-0.29646445630628526},
    {0.0},
    {0.0},
    {0.0},
};

static const double D_reference[1][1] = {
    {-1.6354922930408828},
};

static const double C_expected[1][14] = {
    {1.0239571885842995, -1.79075217849057, 2.313190349962515,
     -2.738268707465149, 3.105730849205104, -3.4341070802143903,
     3.7337182720736806, -4.011013508998294, 4.270341406819106,
     -4.514798726715594, 0.0, 0.0,
     0.0, 0.0},
};

static const int held[1] =
    {0};

static const double start_from_y[14][1] = {
    {1.2819332120132703},
    {0.045994920129947124},
    {-0.003701985045067498},
    {-0.004143279355670323},
    {0.001966840631470241},
    {0.0001915618352344083},
    {-0.00017758729301135288},
    {-9.666242856464943e-06},
    {7.625759897571599e-06},
    {5.427114954593401e-07},
    {-8.61266967717196e-15},
    {-0.23791769907261404},
    {-0.23791769907261454},
    {-0.23791769907261479},
};

static const double start_from_u[14][1] = {
    {-0.5215052511915299},
    {-0.1973884654837897},
    {-0.031049949742673527},
    {0.00584890277260916},
    {-0.0020732894524672437},
    {-0.00020357924187663264},
    {0.0002056222005311845},
    {1.099624237901486e-05},
    {-8.815377308395894e-06},
    {-6.298230330589294e-07},
    {1.000000000000005},
    {0.2734166757667546},
    {0.27341667576675516},
    {0.2734166757667553},
};

static const double start_from_gap[14][1] = {
    {-5.505634658760244e-06},
    {-5.580983065640393e-05},
    {-8.37042908706229e-05},
    {-0.00047623485602948576},
    {-0.00027593750226152634},
    {-0.0008403755565435135},
    {1.1061321121588557e-05},
    {0.0007583974258750399},
    {-0.00011666605268187348},
    {-5.77146118371653e-05},
    {-1.2389464881546132e-05},
    {0.21598620073045338},
    {0.5533029194506456},
    {0.7181080641359995},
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

void file_reactor_sampled_init(file_reactor_sampled_state *state)
{
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = 0.0;
    }
    for (int i = 0; i < INPUTS; ++i) {
        state->lower[i] = -1e308;
        state->upper[i] = 1e308;
    }
    for (int i = 0; i < FILE_REACTOR_SAMPLED_REFERENCES; ++i) {
        state->reference[i] = y_operating[held[i]];
    }
}

/* Give the deviation of y, from a state that can be used. */
static int read_sample(file_reactor_sampled_state *state, const double *y, double *sample)
{
    int status = 0;
    for (int i = 0; i < STATES; ++i) {
        if (!is_usable(state->xi[i])) {
            status = FILE_REACTOR_SAMPLED_RESTARTED;
        }
    }
    for (int i = 0; i < STATES && status == FILE_REACTOR_SAMPLED_RESTARTED; ++i) {
        state->xi[i] = 0.0;
    }
    for (int i = 0; i < OUTPUTS; ++i) {
        if (is_usable(y[i])) {
            sample[i] = y[i] - y_operating[i];
        } else {
            sample[i] = dot(C_expected[i], state->xi, STATES);
            status |= FILE_REACTOR_SAMPLED_BAD_SAMPLE;
        }
    }
    return status;
}

/* Give the demand, and the next state if just that is applied. */
static int law(file_reactor_sampled_state *state, const double *y, double *demand, double *next)
{
    double sample[OUTPUTS];
    int status = read_sample(state, y, sample);
    for (int i = 0; i < INPUTS; ++i) {
        demand[i] = dot(C[i], state->xi, STATES) + dot(D[i], sample, OUTPUTS) + u_operating[i];
    }
    for (int i = 0; i < STATES; ++i) {
        next[i] = dot(A[i], state->xi, STATES) + dot(B[i], sample, OUTPUTS);
    }
    for (int k = 0; k < FILE_REACTOR_SAMPLED_REFERENCES; ++k) {
        double reference = state->reference[k] - y_operating[held[k]];
        if (!is_usable(state->reference[k])) {
            reference = sample[held[k]];
            status |= FILE_REACTOR_SAMPLED_BAD_REFERENCE;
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
        status |= is_usable(u[i]) ? 0 : FILE_REACTOR_SAMPLED_BAD_INPUT;
    }
    return status;
}

int file_reactor_sampled_step(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS], double u[FILE_REACTOR_SAMPLED_INPUTS])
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

int file_reactor_sampled_manual(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS],
                   const double u[FILE_REACTOR_SAMPLED_INPUTS])
{
    double demand[INPUTS], gap[INPUTS], next[STATES];
    int status = law(state, y, demand, next);
    status |= difference(u, demand, gap);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = next[i] + dot(B_applied[i], gap, INPUTS);
    }
    return status;
}

int file_reactor_sampled_resume(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS],
                   const double u[FILE_REACTOR_SAMPLED_INPUTS])
{
    double demand[INPUTS], gap[INPUTS], next[STATES];
    int status = law(state, y, demand, next);
    status |= difference(u, demand, gap);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] += dot(start_from_gap[i], gap, INPUTS);
    }
    return status;
}

int file_reactor_sampled_start(file_reactor_sampled_state *state, const double y[FILE_REACTOR_SAMPLED_OUTPUTS],
                  const double u[FILE_REACTOR_SAMPLED_INPUTS])
{
    double sample[OUTPUTS], applied[INPUTS];
    read_sample(state, y, sample);
    difference(u, u_operating, applied);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = dot(start_from_y[i], sample, OUTPUTS);
        state->xi[i] += dot(start_from_u[i], applied, INPUTS);
    }
    return file_reactor_sampled_resume(state, y, u);
}
