/* Three chains, written for this one model: the speed that a general engine is measured against.
 *
 * Usage: three_chains PEOPLE
 * Prints the seconds taken, then the mean and standard error of life years, discounted QALYs and
 * discounted cost. The chains are independent, so each one's times are drawn outright.
 */
#include <math.h>
#include <stdint.h>
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

enum { YEARS = 65, GUIDE = 1024 };

typedef struct {
    double total[YEARS + 1], rate[YEARS], inverse[YEARS], per_cell;
    unsigned char guide[GUIDE + 1];
} Curve;

typedef struct {
    double time, utility, cost; /* a factor on utility, and a step in the yearly cost */
} Change;

static uint64_t s[4] = {0x9E3779B97F4A7C15, 0xBF58476D1CE4E5B9, 0x94D049BB133111EB, 1};

/* A unit exponential from xoshiro256+. */
static inline double exponential(void) {
    uint64_t bits = s[0] + s[3], t = s[1] << 17;
    s[2] ^= s[0], s[3] ^= s[1], s[1] ^= s[2], s[0] ^= s[3], s[2] ^= t;
    s[3] = s[3] << 45 | s[3] >> 19;
    return -log(((int64_t)(bits >> 11) + 0.5) * 0x1p-53);
}

static void tabulate(Curve *c, double level, double growth) {
    c->total[0] = 0;
    for (int a = 0; a < YEARS; a++) {
        c->rate[a] = level * exp(growth * a);
        c->inverse[a] = 1 / c->rate[a];
        c->total[a + 1] = c->total[a] + c->rate[a];
    }
    c->per_cell = GUIDE / c->total[YEARS];
    for (int i = 0, a = 0; i <= GUIDE; i++) {
        while (a < YEARS - 1 && c->total[a + 1] * c->per_cell <= i) a++;
        c->guide[i] = a;
    }
}

static inline double time_to(const Curve *c, double hazard) {
    if (hazard >= c->total[YEARS]) return YEARS;
    int a = c->guide[(int)(hazard * c->per_cell)];
    while (c->total[a + 1] <= hazard) a++;
    return a + (hazard - c->total[a]) * c->inverse[a];
}

int main(int argc, char **argv) {
    if (argc != 2) return fprintf(stderr, "usage: three_chains PEOPLE\n"), 2;
    const long people = atol(argv[1]);
    const double force = log(1.035), scale[3] = {1 / 0.004, 1 / 0.002, 1 / 0.003};
    double sum[3] = {0}, squares[3] = {0};
    Curve onset, other;
    tabulate(&onset, 1, 0.05);
    tabulate(&other, 0.002, 0.09);
    struct timespec start, stop;
    clock_gettime(CLOCK_MONOTONIC, &start);
    for (long person = 0; person < people; person++) {
        Change changes[6];
        int n = 0;
        double end = time_to(&other, exponential());
        for (int d = 0; d < 3; d++) {
            double mild = time_to(&onset, exponential() * scale[d]);
            if (mild >= end) continue;
            changes[n++] = (Change){mild, 0.85, 1000};
            double severe = mild + exponential() * (1 / 0.10);
            if (severe >= end) continue;
            changes[n++] = (Change){severe, 0.6 / 0.85, 7000};
            end = fmin(end, severe + exponential() * (1 / 0.15));
        }
        for (int i = 1; i < n; i++) {
            Change c = changes[i];
            int j = i;
            for (; j > 0 && changes[j - 1].time > c.time; j--) changes[j] = changes[j - 1];
            changes[j] = c;
        }
        double qalys = 0, running = 0, one_off = 0, utility = 1, yearly = 0, before = 1;
        for (int i = 0; i < n && changes[i].time < end; i++) {
            double now = exp(-force * changes[i].time);
            qalys += utility * (before - now), running += yearly * (before - now);
            one_off += changes[i].cost == 1000 ? 5000 * now : 0;
            utility *= changes[i].utility, yearly += changes[i].cost, before = now;
        }
        double last = before - exp(-force * end);
        double outcome[3] = {end, (qalys + utility * last) * (1 / force),
                             one_off + (running + yearly * last) * (1 / force)};
        for (int k = 0; k < 3; k++) sum[k] += outcome[k], squares[k] += outcome[k] * outcome[k];
    }
    clock_gettime(CLOCK_MONOTONIC, &stop);
    printf("%.6f", stop.tv_sec - start.tv_sec + (stop.tv_nsec - start.tv_nsec) * 1e-9);
    for (int k = 0; k < 3; k++) {
        double mean = sum[k] / people;
        printf(" %.10g %.10g", mean, sqrt((squares[k] / people - mean * mean) / (people - 1)));
    }
    return puts("") < 0;
}
