/* The Laplacian of a quadratic on scattered points: laplacian ADDRESS [OPTIONS] */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>

#include <stencild.h>

enum { COUNT = 70000 }; /* Enough for the points to take more than one message. */
static double points[COUNT][2];

static void check(stencild_code code) {
  if (*stencild_warning()) fprintf(stderr, "warning: %s\n", stencild_warning());
  if (code == STENCILD_OK) return;
  fprintf(stderr, "%s\n", stencild_error());
  exit(code);
}

static double field(const double *at) { return 3 * at[0] * at[0] - at[0] * at[1] + at[1] * at[1]; }

int main(int argc, char **argv) {
  for (int i = 0; i < COUNT; ++i) { /* A sunflower. */
    points[i][0] = sqrt((i + 0.5) / COUNT) * cos(2.399963 * i);
    points[i][1] = sqrt((i + 0.5) / COUNT) * sin(2.399963 * i);
  }
  const stencild_cloud cloud = {.count = COUNT, .dim = 2, .points = &points[0][0]};
  stencild_client *client;
  stencild_matrices *st;
  check(stencild_connect(argc > 1 ? argv[1] : NULL, argc > 2 ? argv[2] : NULL, &client));
  check(stencild_stencils(client, &cloud, NULL, "laplacian", "degree=2", &st));

  const double *weights = stencild_weights(st, "laplacian");
  double worst = 0;
  for (int64_t row = 0; row < st->rows; ++row) {
    double sum = 0;
    for (int64_t entry = st->indptr[row]; entry < st->indptr[row + 1]; ++entry) {
      sum += weights[entry] * field(points[st->indices[entry]]);
    }
    if (isnan(sum) || fabs(sum - 8) > worst) worst = fabs(sum - 8);
  }
  printf("%lld rows, largest error %.1e\n", (long long)st->rows, worst);
  stencild_free(st);
  stencild_disconnect(client);
  return 0;
}
