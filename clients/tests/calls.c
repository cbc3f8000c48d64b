/* Every call of the library, and its refusals: calls ADDRESS. A Python solver is the partner. */
#include "expect.h"

static const double coarse_x[] = {0, 0.5, 1}, fine_x[] = {0, 0.25, 0.5, 0.75, 1};
static const int32_t segments[] = {0, 1, 1, 2, 2, 3, 3, 4};
static const stencild_cloud coarse = {3, 1, coarse_x, 2, 2, segments, NULL, NULL, NULL};
static const stencild_cloud fine = {5, 1, fine_x, 4, 2, segments, NULL, NULL, NULL};

static void stencils(stencild_client *client) {
  const stencild_cloud middle = {.count = 1, .dim = 1, .points = &coarse_x[1]};
  const double away = 30;
  const stencild_cloud far = {.count = 1, .dim = 1, .points = &away};
  stencild_matrices *st;
  OK(stencild_stencils(client, &coarse, &middle, "grad dxx", "radius=2 weight='uniform'", &st));
  EXPECT(st->rows == 1 && st->columns == 3 && st->indptr[1] == 3 && st->status[0] == 0);
  NEAR(stencild_weights(st, "dx")[2], 1);
  NEAR(stencild_weights(st, "dxx")[1], -8);
  EXPECT(!stencild_weights(st, "dy"));
  stencild_free(st);
  OK(stencild_stencils(client, &fine, &far, "value", NULL, &st));
  EXPECT(st->status[0] == 2 && strstr(stencild_warning(), "target 0"));
  stencild_free(st);
  FAILS(stencild_stencils(client, &coarse, NULL, "dxxx", "degree=3", &st), STENCILD_DEGENERATE, "3");
  EXPECT(!st && !*stencild_warning());
  FAILS(stencild_stencils(client, &fine, NULL, "dx", "wieght=1", &st), STENCILD_INPUT, "wieght");
  FAILS(stencild_stencils(client, &fine, NULL, "dx", "degree = 3", &st), STENCILD_INPUT, "NAME=VALUE");
  FAILS(stencild_stencils(client, &fine, NULL, "dx", "degree=two", &st), STENCILD_INPUT, "whole");
  FAILS(stencild_stencils(client, NULL, NULL, "dx", NULL, &st), STENCILD_INPUT, "points is NULL");
}

static void fields(stencild_client *client) {
  const double loads[] = {0.25, 0.5, 0.5, 1, 0.25, 0.5}, step[] = {0, 0, 1};
  double got[10];
  stencild_matrices *matrix;
  OK(stencild_register(client, "coarse", &coarse, 0, 1));
  OK(stencild_register(client, "fine", &fine, 0, 1));
  OK(stencild_mapping(client, "fine", "coarse", "method=nearest", &matrix));
  EXPECT(matrix->rows == 3 && matrix->indices[1] == 2 && stencild_weights(matrix, "value")[1] == 1);
  stencild_free(matrix);
  OK(stencild_publish(client, "coarse", "load", 7, 0, 3, 2, loads, NULL));
  OK(stencild_fetch(client, "coarse", "load", 7, "fine", 0, 10, got, "constraint=conservative"));
  EXPECT(fabs(got[0] - 0.125) < 1e-3 && fabs(got[3] - 0.5) < 1e-3); /* Shared out by length. */
  OK(stencild_publish(client, "coarse", "step", 0, 0, 3, 1, step, NULL));
  OK(stencild_fetch(client, "coarse", "step", 0, "fine", 0, 5, got, NULL));
  NEAR(got[1], -0.125);
  OK(stencild_fetch(client, "coarse", "step", 0, "fine", 0, 5, got, "limit=true"));
  NEAR(got[1], 0);
  FAILS(stencild_fetch(client, "coarse", "step", 0, "fine", 0, 4, got, NULL), STENCILD_INPUT, "5 num");
  FAILS(stencild_fetch(client, "coarse", "step", 1, "fine", 0, 5, got, "timeout=0.05"),
        STENCILD_TIMEOUT, "step 1");
  OK(stencild_remove(client, "coarse"));
  FAILS(stencild_mapping(client, "coarse", "fine", NULL, &matrix), STENCILD_INPUT, "not registered");
}

/* This solver writes y = t x - 2 z, and its partner z = y. So both are t x / 3. */
static void run(stencild_client *client) {
  double y[5] = {0}, z[5];
  int saves = 0, restores = 0;
  stencild_coupling *run;
  OK(stencild_couple(client, "fine", 0, "python", "window=0.5 end=9 first=python tolerance=1e-9", &run));
  OK(stencild_writes(run, "y", 5, 1, y));
  OK(stencild_reads(run, "z", NULL));
  FAILS(stencild_advance(run, 0.1), STENCILD_INPUT, "stencild_join");
  OK(stencild_join(run));
  FAILS(stencild_advance(run, 0.1), STENCILD_INPUT, "not written");
  FAILS(stencild_read(run, "z", 0.6, 5, z), STENCILD_INPUT, "remains");
  stencild_code code = STENCILD_OK;
  while (stencild_ongoing(run)) {
    saves += stencild_must_save(run);
    const double dt = fmin(0.2, stencild_remaining(run)), time = stencild_time(run) + dt;
    OK(stencild_read(run, "z", dt, 5, z));
    for (int i = 0; i < 5; ++i) y[i] = time * fine_x[i] - 2 * z[i];
    OK(stencild_write(run, "y", 5, y));
    if ((code = stencild_advance(run, dt)) != STENCILD_OK) break;
    restores += stencild_must_restore(run);
    if (stencild_must_save(run)) NEAR(y[3], time * fine_x[3] / 3);
  }
  FAILS(code, STENCILD_PARTNER, "'python'"); /* It leaves in the fourth window. */
  EXPECT(saves == 4 && restores >= 3 && !stencild_ongoing(run));
  stencild_leave(run);
}

int main(int argc, char **argv) {
  stencild_client *client;
  EXPECT(argc == 2);
  FAILS(stencild_connect("nowhere", NULL, &client), STENCILD_INPUT, "not an address");
  FAILS(stencild_connect(argv[1], "tsl=true", &client), STENCILD_INPUT, "tsl");
  OK(stencild_connect(argv[1], NULL, &client));
  stencils(client);
  fields(client);
  run(client);
  stencild_disconnect(client);
  return 0;
}
