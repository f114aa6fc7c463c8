/* The scaled forward recursion of a four-regime normal model, densities included. */
#include <math.h>

enum { K = 4 };

double log_likelihood(long dates, const double *returns, const double *mean,
                      const double *volatility, const double *transition) {
    double predicted[K], precision[K], total = 0;
    for (int k = 0; k < K; k++) {
        predicted[k] = 1.0 / K;
        precision[k] = 1 / volatility[k];
    }
    for (long t = 0; t < dates; t++) {
        double joint[K], sum = 0;
        for (int k = 0; k < K; k++) {
            double z = (returns[t] - mean[k]) * precision[k];
            joint[k] = predicted[k] * precision[k] * exp(-z * z / 2);
            sum += joint[k];
        }
        total += log(sum);
        for (int to = 0; to < K; to++) {
            double moved = 0;
            for (int from = 0; from < K; from++) moved += joint[from] * transition[from * K + to];
            predicted[to] = moved / sum;
        }
    }
    return total - dates * log(2 * M_PI) / 2;
}
