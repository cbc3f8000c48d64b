/* Bad operators, arrays, lists and batches, and a stream that goes on after them: refusals ADDRESS */
#include "expect.h"

static const double x[] = {-1, 0, 1};
static const stencild_cloud line = {.count = 3, .dim = 1, .points = x};
static stencild_client *client;
static stencild_matrices *st;

#define REFUSED(lists, arrays, operators, options, words)                                    \
  FAILS(stencild_stencils_with(client, &line, NULL, lists, arrays, operators, options, &st), \
        STENCILD_INPUT, words)
#define ARRAYS(...) ((const stencild_array[]){__VA_ARGS__, {0}})

static void operators(void) {
  REFUSED(NULL, NULL, "", NULL, "No operators");
  REFUSED(NULL, NULL, "dx + dxx", NULL, "'=' after a sum's name");
  REFUSED(NULL, NULL, "L =", NULL, "character 4");
  REFUSED(NULL, NULL, "L = dx + 2", NULL, "such as value");
  REFUSED(NULL, NULL, "L = 1e999*dx", NULL, "finite");
  REFUSED(NULL, NULL, "L = 2*dy", NULL, "along the axes x,");
  REFUSED(NULL, NULL, "L = 2*grad", NULL, "'grad' cannot end a term");
  REFUSED(NULL, NULL, "L = diffusion(k", NULL, "')'");
  REFUSED(NULL, NULL, "L = average(c, ball)", NULL, "box");
  REFUSED(NULL, NULL, "L=dx L=2*dx", NULL, "Two operators");
  REFUSED(NULL, NULL, "dx", "samples='value dx'", "Cannot read the samples");
  REFUSED(NULL, NULL, "dx", "stable=maybe", "True or False");
}

static void arrays(void) {
  const stencild_array a = {"a", x, 1, {3}}, brief = {"b", x, 1, {2}}, radius = {"radius", x, 1, {3}};
  REFUSED(NULL, NULL, "L = a*dx", NULL, "'a', which was not given");
  REFUSED(NULL, ARRAYS(a), "dx", NULL, "no use for the array 'a'");
  REFUSED(NULL, ARRAYS(a, a), "L = a*dx", NULL, "Two arrays");
  REFUSED(NULL, ARRAYS(a, brief), "L = a*b*dx", NULL, "differ in length");
  REFUSED(NULL, ARRAYS(a, brief), "L = b*dx + a*dx", NULL, "differ in length");
  REFUSED(NULL, ARRAYS(brief), "L = b*dx", NULL, "3 targets");
  REFUSED(NULL, ARRAYS({"a", x, 2, {3, 1}}), "L = a*dx", NULL, "several axes");
  REFUSED(NULL, ARRAYS({"a", x, 4, {3}}), "L = a*dx", NULL, "0 to 3 axes");
  REFUSED(NULL, ARRAYS({"a", NULL, 1, {3}}), "L = a*dx", NULL, "a is NULL");
  REFUSED(NULL, ARRAYS({"a", x, 1, {-3}}), "L = a*dx", NULL, "negative");
  REFUSED(NULL, ARRAYS(radius), "L = radius*dx", NULL, "Rename it");
  REFUSED(NULL, ARRAYS(radius), "dx", "radius=2", "both an option and an array");
  REFUSED(NULL, ARRAYS({"normals", x, 2, {3, 1}}), "dx", NULL, "normals is zero in row 1");
  FAILS(stencild_register_with(client, "line", &line, ARRAYS(radius), 0, 1), STENCILD_INPUT, "no use");
}

static void lists(void) {
  const int32_t all[] = {0, 1, 2, 0, 1, 2, 0, 1, 2}, beyond[] = {0, 1, 2, 0, 1, 2, 1, 2, 3};
  const int64_t from_one[] = {1, 4, 7, 10}, falling[] = {0, 6, 3, 9};
  REFUSED((&(stencild_lists){3, all, 0, NULL}), NULL, "dx", NULL, "either size");
  REFUSED((&(stencild_lists){3, all, 3, falling}), NULL, "dx", NULL, "either size");
  REFUSED((&(stencild_lists){3, all, 0, from_one}), NULL, "dx", NULL, "start at 0");
  REFUSED((&(stencild_lists){3, all, 0, falling}), NULL, "dx", NULL, "never fall");
  REFUSED((&(stencild_lists){3, NULL, 3, NULL}), NULL, "dx", NULL, "indices is NULL");
  REFUSED((&(stencild_lists){3, beyond, 3, NULL}), NULL, "dx", NULL, "neighbors");
  REFUSED((&(stencild_lists){2, all, 3, NULL}), NULL, "dx", NULL, "3 targets");
  REFUSED((&(stencild_lists){3, all, 3, NULL}), NULL, "dx", "neighbors=3", "Leave it out");
}

/* Batch i has the spacing i + 1, so its weights tell which it is. The daemon ends the call over every
 * third, and the next after that is degenerate. */
static void bad_batches_among_good_ones(void) {
  enum { BATCHES = 30, ROWS = 20000 };
  static double centers[ROWS], points[ROWS][3];
  stencild_stream *stream;
  FAILS(stencild_open(client, "dxx", "neighbors=3", &stream), STENCILD_INPUT, "Leave it out");
  EXPECT(!stream && !stencild_pending(stream));
  OK(stencild_open(client, "dxx", NULL, &stream));
  FAILS(stencild_receive(stream, &st), STENCILD_INPUT, "No batch is pending");
  FAILS(stencild_send(stream, &(stencild_batch){1, 1, x, NULL, 3, NULL}, NULL), STENCILD_INPUT, "NULL");
  FAILS(stencild_send(stream, &(stencild_batch){1, 1, x, x, 3, NULL}, ARRAYS({"scale", x, 1, {1}})),
        STENCILD_INPUT, "no use");
  EXPECT(!stencild_pending(stream));
  for (int i = 0; i < BATCHES; ++i) {
    for (int row = 0; row < ROWS; ++row) points[row][0] = -(points[row][2] = i + 1);
    if (i % 3 == 1) points[0][0] = NAN;
    if (i % 3 == 2) points[0][0] = 0;
    OK(stencild_send(stream, &(stencild_batch){i % 2 ? ROWS : 1, 1, centers, *points, 3, NULL}, NULL));
  }
  for (int i = 0; i < BATCHES; i += 3) {
    OK(stencild_receive(stream, &st));
    NEAR(stencild_weights(st, "dxx")[1], -2.0 / (i + 1) / (i + 1));
    stencild_free(st);
    FAILS(stencild_receive(stream, &st), STENCILD_INPUT, "points");
    FAILS(stencild_receive(stream, &st), STENCILD_DEGENERATE, "target 0");
    EXPECT(!st && stencild_pending(stream) == BATCHES - i - 3);
  }
  OK(stencild_send(stream, &(stencild_batch){ROWS, 1, centers, *points, 3, NULL}, NULL));
  stencild_close(stream); /* With a batch in flight. */
}

int main(int argc, char **argv) {
  EXPECT(argc == 2);
  OK(stencild_connect(argv[1], NULL, &client));
  operators();
  arrays();
  lists();
  bad_batches_among_good_ones();
  stencild_disconnect(client);
  return 0;
}
