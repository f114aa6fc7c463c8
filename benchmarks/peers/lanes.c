/* Many four-regime normal likelihoods, lanes last, rescaled every 16 dates and unguarded. */
#include <math.h>

enum { K = 4, LANES = 64, BLOCK = 16 };

void log_likelihoods(long dates, const double *returns, const double mean[K][LANES],
                     const double volatility[K][LANES], const double transition[K][K][LANES],
                     double *total) {
    double predicted[K][LANES], precision[K][LANES], joint[K][LANES];
    for (int n = 0; n < LANES; n++) {
        total[n] = -dates * log(2 * M_PI) / 2;
        for (int k = 0; k < K; k++) {
            predicted[k][n] = 1.0 / K;
            precision[k][n] = 1 / volatility[k][n];
        }
    }
    for (long t = 0; t < dates; t++) {
        for (int k = 0; k < K; k++)
            for (int n = 0; n < LANES; n++) {
                double z = (returns[t] - mean[k][n]) * precision[k][n];
                joint[k][n] = predicted[k][n] * precision[k][n] * exp(-z * z / 2);
            }
        for (int to = 0; to < K; to++)
            for (int n = 0; n < LANES; n++) {
                double moved = 0;
                for (int k = 0; k < K; k++) moved += joint[k][n] * transition[k][to][n];
                predicted[to][n] = moved;
            }
        if (t % BLOCK == BLOCK - 1 || t == dates - 1)
            for (int n = 0; n < LANES; n++) {
                double sum = 0;
                for (int k = 0; k < K; k++) sum += predicted[k][n];
                for (int k = 0; k < K; k++) predicted[k][n] /= sum;
                total[n] += log(sum);
            }
    }
}
