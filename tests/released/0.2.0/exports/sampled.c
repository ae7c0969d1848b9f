/* An output-feedback controller
 *
 * u = C xi + D y, clipped to its limits;  xi = A xi + B y + B_applied (what the clipping added).
 * Here y and u are deviations from the operating point.
 * Where y is no usable number, C_expected xi takes its place.
 */
#include "sampled.h"

#if SAMPLED_STATES != 14 || SAMPLED_INPUTS != 1 || SAMPLED_OUTPUTS != 1
#error "sampled.h belongs to another controller. Export both files again."
#endif

enum { STATES = SAMPLED_STATES, INPUTS = SAMPLED_INPUTS, OUTPUTS = SAMPLED_OUTPUTS };

static const double u_operating[1] =
    {0.0};

static const double y_operating[1] =
    {0.0};

static const double A[14][14] = {
    {0.7786892799162108, -0.09495068276458987, -0.8293775153803395,
     -0.17207169540525155, 0.5498784009288317, 0.016183889474182808,
     -0.15762049663495759, 0.007278439924860642, 0.013825798707032235,
     -0.0014658572282324964, -0.0005198358163475446, 9.155712113367086e-05,
     -10.530071483397114, -4.357554585719215},
    {-0.3475098105473207, 0.7951661358866886, -1.2092701850409018,
     -0.2754461660528636, 0.766923454144403, 0.013172078620195173,
     -0.22863039112426087, 0.010352160391501468, 0.02004580450550367,
     -0.0020321726408088488, -0.0007507135373953018, 0.00012471848329423344,
     111.56534755270278, 44.41754565248529},
    {0.021460703214062463, 0.01073259039462919, 1.0716852935419443,
     0.060015545490528094, 0.03235556592135961, 0.02107017485897882,
     -0.0011168880455144424, 0.0006120059077737364, 0.00010248405649705031,
     -0.00019826218325238277, 6.475669027566989e-06, 1.3662227253464132e-05,
     -1.9096417191463684, -0.7562883999569365},
    {0.029782575120552476, 0.014894617726952282, 0.03671670816306575,
     0.8649650076279569, 0.06873434085285815, -0.074663641127064,
     0.004307748095876151, -0.002477370059324583, 9.019543955688221e-05,
     0.0006817937052302002, -0.00012117320128348477, -3.2990437430250965e-05,
     -1.6862999865986132, -0.6925712306723911},
    {0.02121201789896725, 0.010608786128630327, -0.00244104644671435,
     0.04604131770995348, 0.4090940970020843, 0.002359404915228822,
     -0.10540105164711278, 0.005834037399026295, 0.006782579422200626,
     -0.0007851569413076043, 0.00021043872420359298, -3.3752411777964494e-05,
     0.42446107612054734, 0.17565116115813104},
    {0.009195686169661987, 0.004599483792607978, 0.007003354173662213,
     -0.07809989137493932, 0.010928451373553513, 0.1100730433674536,
     -0.00826486252136246, -0.04514210618955078, 0.004283704017472975,
     0.0066547996006671595, -0.0008448603375202464, -0.0003810605445608108,
     0.5910202040330608, 0.22903804027591357},
    {0.0018440954861309387, 0.0009227447266216849, -0.003695138448949757,
     0.008144679257937546, -0.09715941710957177, -0.005568035407485539,
     0.04190384233630684, -0.0013063710020517153, -0.011965762968765793,
     0.001311096588826538, 0.002016804972784489, -0.0003531011779627868,
     0.14511247397104554, 0.05859616393229203},
    {-0.00039689662089365516, -0.00019824953010740497, -0.0013847239116856235,
     -0.003122561605668059, 0.006815260433486989, -0.04523715515795823,
     -0.001706596133464749, 0.022059082382001605, -0.0009618788746587972,
     -0.004378262653460828, 0.0003261461718067098, 0.0005119847169536384,
     0.07402052231216849, 0.029102434076588225},
    {-0.00038137543086741026, -0.0001906604939445779, -0.0005183572694796553,
     -0.00043477431360766704, 0.006603239896856339, 0.004058315550705687,
     -0.012126098390474283, -0.0009896768791782353, 0.0067401343717554685,
     -0.00047025960341820673, -0.0013483127395313053, 0.0001945139779824863,
     0.020230020511892904, 0.00793296532295127},
    {-8.662789973086874e-05, -4.331860564524714e-05, -0.00015776231983431787,
     0.000730479449356437, -0.0007518919926109874, 0.006678220767961191,
     0.001323153809686401, -0.004375211766991878, -0.0004698748237608867,
     0.0015492700722882224, 2.8795923324538823e-05, -0.0003039002556800777,
     -0.0012371652886646281, -0.0004312056368164588},
    {1.260146588947541e-05, 6.2977179316156166e-06, 3.7584127096691195e-05,
     -9.974920425604365e-05, 0.000212135699914777, -0.0008365135228246874,
     0.0020242987991355406, 0.0003271207706346669, -0.0013484427930960314,
     2.8823687348478e-05, 0.00028568004675300074, -2.6090700718247362e-05,
     -0.0010462105787209313, -0.0004247331937768318},
    {9.346153077534836e-06, 4.672667344398404e-06, 1.5108981277476386e-05,
     -3.511451043307078e-05, -3.8333832127893196e-05, -0.00038255634293153873,
     -0.00035309797164319773, 0.0005117626186012829, 0.00019442477978139566,
     -0.0003038935402810662, -2.6086534335398533e-05, 7.246670459593041e-05,
     -7.549273381505257e-05, -3.201726324165259e-05},
    {3.410134937703788e-09, 1.705073694138046e-09, 0.021944767006468236,
     -0.02721379007310087, 0.02022071535872379, -0.01027107475522412,
     0.0033570174062967895, -0.00043394783449929113, -0.00019239651975084374,
     0.00012170092543178688, -1.9571154273067807e-05, -4.598651936509912e-06,
     2.128614484699049, 0.48030623396200933},
    {6.819399612785616e-09, 3.409712766359501e-09, 0.04367294962658885,
     -0.054142467166290474, 0.040200459281059295, -0.02038879244305733,
     0.006638560059861637, -0.0008395430564331287, -0.0003924279072078067,
     0.00024454679451855305, -3.9024307481593495e-05, -9.297317132504755e-06,
     -4.406818055633435, -0.7506074897067601},
};

static const double B[14][1] = {
    {10.567242903736938},
    {-111.51206695450037},
    {1.8996973337776906},
    {1.7008334451676463},
    {-0.43331114939880366},
    {-0.5854261384457041},
    {-0.14644779738873984},
    {-0.07375052899280997},
    {-0.020112182772282314},
    {0.0011747591986618015},
    {0.0010550064519708544},
    {7.774285959237448e-05},
    {-1.1494555610868817},
    {4.4047468226397015},
};

static const double C[1][14] = {
    {-11.20733066529086, -5.655187593196108, -41.23172302045242,
     -9.177571555300242, 26.452995751357257, 0.5400812442878522,
     -7.805769787202818, 0.35526357916210916, 0.6844801540446562,
     -0.07020550851431283, -0.025660001961138674, 0.00432883739552704,
     1576.4913277739888, 623.4529517601708},
};

static const double D[1][1] = {
    {-1574.6666572113859},
};

static const double B_applied[14][1] = {
    {0.020371579277502543},
    {0.029200119163207916},
    {0.0004446905451318595},
    {0.0006640522059142166},
    {0.0005586284923287566},
    {0.00033534013738694123},
    {0.00014671718720752104},
    {4.459545539399928e-05},
    {7.675145493815438e-06},
    {-2.2507275674525274e-07},
    {-4.777316193930209e-07},
    {-8.17755562485477e-08},
    {-2.1427181532897763e-13},
    {-3.465965549513085e-13},
};

static const double B_reference[14][1] = {
    {0.06213164904033163},
    {0.08905797292740451},
    {0.0013562697572592748},
    {0.0020253048642077712},
    {0.0017037711684744251},
    {0.001022759965805475},
    {0.0004474754097159953},
    {0.00013601248806437223},
    {2.340856541651912e-05},
    {-6.864534820861647e-07},
    {-1.4570423287887262e-06},
    {-2.4940875185478264e-07},
    {-6.535114950050601e-13},
    {-1.057091117849885e-12},
};

static const double D_reference[1][1] = {
    {3.0499181331978042},
};

static const double C_expected[1][14] = {
    {0.0, 0.0, 0.0,
     0.0, 0.0, 0.0,
     0.0, 0.0, 0.0,
     0.0, 0.0, 0.0,
     1.0, 0.4},
};

static const int held[1] =
    {0};

static const double start_from_y[14][1] = {
    {1.2414855089560113},
    {-1.491488079244746},
    {-0.2058048720562038},
    {0.06702918517011651},
    {0.020620359382036157},
    {-0.0029671590442559674},
    {-0.000251985661414056},
    {3.294054992664974e-05},
    {-6.1524397178070425e-06},
    {5.933983778436663e-07},
    {2.7190731294015585e-07},
    {-4.5697916721114614e-08},
    {0.6206834782359203},
    {0.9469730893737447},
};

static const double start_from_u[14][1] = {
    {-14.95410274542037},
    {24.881268879988884},
    {1.3350839870174431},
    {-0.16561231805163018},
    {-0.11222546415057068},
    {0.0182565755868879},
    {0.0012047169316851015},
    {-0.0002476559810129518},
    {0.0001300287783770823},
    {-1.2759538161190925e-05},
    {-5.221106155902123e-06},
    {8.770110161230242e-07},
    {0.6024077729651512},
    {-1.4808021564605705},
};

static const double start_from_gap[14][1] = {
    {4.45210974527628},
    {-7.178837679870012},
    {-0.1740574682306184},
    {0.11339893520124618},
    {-0.02117199088884621},
    {-0.15624871784240857},
    {-0.3400555601372586},
    {0.6969055045609271},
    {-0.19638341017969618},
    {9.07739582753921},
    {2.204882983544519},
    {32.29094866174034},
    {-0.15228711470212108},
    {0.3892401384705327},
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

void sampled_init(sampled_state *state)
{
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = 0.0;
    }
    for (int i = 0; i < INPUTS; ++i) {
        state->lower[i] = -1e308;
        state->upper[i] = 1e308;
    }
    for (int i = 0; i < SAMPLED_REFERENCES; ++i) {
        state->reference[i] = y_operating[held[i]];
    }
}

/* Give the deviation of y, from a state that can be used. */
static int read_sample(sampled_state *state, const double *y, double *sample)
{
    int status = 0;
    for (int i = 0; i < STATES; ++i) {
        if (!is_usable(state->xi[i])) {
            status = SAMPLED_RESTARTED;
        }
    }
    for (int i = 0; i < STATES && status == SAMPLED_RESTARTED; ++i) {
        state->xi[i] = 0.0;
    }
    for (int i = 0; i < OUTPUTS; ++i) {
        if (is_usable(y[i])) {
            sample[i] = y[i] - y_operating[i];
        } else {
            sample[i] = dot(C_expected[i], state->xi, STATES);
            status |= SAMPLED_BAD_SAMPLE;
        }
    }
    return status;
}

/* Give the demand, and the next state if just that is applied. */
static int law(sampled_state *state, const double *y, double *demand, double *next)
{
    double sample[OUTPUTS];
    int status = read_sample(state, y, sample);
    for (int i = 0; i < INPUTS; ++i) {
        demand[i] = dot(C[i], state->xi, STATES) + dot(D[i], sample, OUTPUTS) + u_operating[i];
    }
    for (int i = 0; i < STATES; ++i) {
        next[i] = dot(A[i], state->xi, STATES) + dot(B[i], sample, OUTPUTS);
    }
    for (int k = 0; k < SAMPLED_REFERENCES; ++k) {
        double reference = state->reference[k] - y_operating[held[k]];
        if (!is_usable(state->reference[k])) {
            reference = sample[held[k]];
            status |= SAMPLED_BAD_REFERENCE;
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
        status |= is_usable(u[i]) ? 0 : SAMPLED_BAD_INPUT;
    }
    return status;
}

int sampled_step(sampled_state *state, const double y[SAMPLED_OUTPUTS], double u[SAMPLED_INPUTS])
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

int sampled_manual(sampled_state *state, const double y[SAMPLED_OUTPUTS],
                   const double u[SAMPLED_INPUTS])
{
    double demand[INPUTS], gap[INPUTS], next[STATES];
    int status = law(state, y, demand, next);
    status |= difference(u, demand, gap);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = next[i] + dot(B_applied[i], gap, INPUTS);
    }
    return status;
}

int sampled_resume(sampled_state *state, const double y[SAMPLED_OUTPUTS],
                   const double u[SAMPLED_INPUTS])
{
    double demand[INPUTS], gap[INPUTS], next[STATES];
    int status = law(state, y, demand, next);
    status |= difference(u, demand, gap);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] += dot(start_from_gap[i], gap, INPUTS);
    }
    return status;
}

int sampled_start(sampled_state *state, const double y[SAMPLED_OUTPUTS],
                  const double u[SAMPLED_INPUTS])
{
    double sample[OUTPUTS], applied[INPUTS];
    read_sample(state, y, sample);
    difference(u, u_operating, applied);
    for (int i = 0; i < STATES; ++i) {
        state->xi[i] = dot(start_from_y[i], sample, OUTPUTS);
        state->xi[i] += dot(start_from_u[i], applied, INPUTS);
    }
    return sampled_resume(state, y, u);
}
