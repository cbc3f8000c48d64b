/* Weights for the arrays in the present folder, which cases.py writes: weights ADDRESS
 * Each case's rows go to the file CASE.out, to be compared with the library's. */
#include "expect.h"

enum { POINTS = 200, CELLS = 5, K = 12, BATCHES = 9 };
static const int batch_rows[BATCHES] = {1, 0, 99, 6000, 6000, 6000, 6000, 6000, 6000};
static stencild_client *client;
static void *loaded[32];
static int loads;

static void *load(const char *name) {
  FILE *file = fopen(name, "rb");
  EXPECT(file && !fseek(file, 0, SEEK_END) && loads < 32);
  const size_t size = ftell(file);
  void *data = loaded[loads++] = malloc(size);
  rewind(file);
  EXPECT(fread(data, 1, size, file) == size && !fclose(file));
  return data;
}

/* Append the counts of rows and entries, the pattern, and the weights of the operator L. */
static void save(const char *name, stencild_matrices *st) {
  FILE *file = fopen(name, "ab");
  const int64_t counts[] = {st->rows, st->indptr[st->rows]};
  const double *weights = stencild_weights(st, "L");
  if (!weights) weights = stencild_weights(st, "value");
  EXPECT(file && weights);
  fwrite(counts, 8, 2, file);
  fwrite(st->indptr, 8, counts[0] + 1, file);
  fwrite(st->indices, 4, counts[1], file);
  fwrite(weights, 8, counts[1], file);
  EXPECT(!fclose(file));
  stencild_free(st);
}

/* All are sent before any is received, and they are more than the connection's buffers hold. */
static void stream_of_one_size(void) {
  stencild_batch batch = {.dim = 2, .centers = load("centers"), .points = load("rings"), .size = K};
  stencild_stream *stream;
  stencild_matrices *st;
  OK(stencild_open(client, "grad L=laplacian", "degree=2", &stream));
  for (int i = 0; i < BATCHES; ++i) {
    batch.count = batch_rows[i];
    OK(stencild_send(stream, &batch, NULL));
    batch.centers += 2 * batch.count;
    batch.points += 2 * K * batch.count;
  }
  for (int i = 0; i < BATCHES; ++i) {
    EXPECT(stencild_pending(stream) == BATCHES - i);
    OK(stencild_receive(stream, &st));
    EXPECT(st->columns == K * batch_rows[i] && stencild_weights(st, "dy"));
    save("stream.out", st);
  }
  stencild_close(stream);
}

/* Each batch has coefficients of its own, which are overwritten as soon as they are sent. */
static void ragged_stream(const double *x, const int64_t *indptr) {
  const stencild_batch batch = {POINTS, 2, x, load("gathered"), 0, indptr};
  double *a = load("a");
  const stencild_array arrays[] = {{"a", a, 1, {POINTS}}, {0}};
  stencild_stream *stream;
  stencild_matrices *st;
  OK(stencild_open(client, "L = a*dxx + dy", NULL, &stream));
  for (int i = 0; i < 2; ++i) {
    OK(stencild_send(stream, &batch, arrays));
    for (int row = 0; row < POINTS; ++row) a[row] *= 2;
  }
  while (stencild_pending(stream)) {
    OK(stencild_receive(stream, &st));
    save("ragged_stream.out", st);
  }
  stencild_close(stream);
}

static void compute(const char *name, const stencild_cloud *cloud, const stencild_lists *lists,
                    const stencild_array *arrays, const char *operators, const char *options) {
  stencild_matrices *st;
  OK(stencild_stencils_with(client, cloud, NULL, lists, arrays, operators, options, &st));
  save(name, st);
}

#define ARRAYS(...) ((const stencild_array[]){__VA_ARGS__, {0}})

int main(int argc, char **argv) {
  EXPECT(argc == 2);
  OK(stencild_connect(argv[1], NULL, &client));
  const stencild_cloud cloud = {.count = POINTS, .dim = 2, .points = load("x")};
  const stencild_lists even = {POINTS, load("nearest"), K, NULL};
  const stencild_lists ragged = {POINTS, load("indices"), 0, load("indptr")};
  stream_of_one_size();
  ragged_stream(cloud.points, ragged.indptr);

  const double three = 3;
  const stencild_array a = {"a", load("a"), 1, {POINTS}}, c = {"c", &three, 0, {0}};
  const stencild_array triangles = {"t", load("triangles"), 3, {CELLS, 3, 2}};
  const stencild_array boxes = {"b", load("boxes"), 3, {CELLS, 2, 2}};
  const stencild_array radius = {"radius", load("radius"), 1, {POINTS}};
  const stencild_array walls = {"walls", load("walls"), 3, {1, 2, 2}};
  const stencild_array scale = {"scale", load("scale"), 1, {2}};
  compute("lists.out", &cloud, &even, NULL, "L=dx", NULL);
  compute("ragged_lists.out", &cloud, &ragged, ARRAYS(radius), "L=dx", NULL);
  compute("terms.out", &cloud, NULL, ARRAYS(a, c),
          "dx L = -laplacian + a*dxx - 2.5e-1*a*a*dxy+c*value dy", NULL);
  compute("averages.out", &cloud, NULL, ARRAYS(triangles, boxes), "L=average(t) - 2*average(b, box)", NULL);
  compute("diffusion.out", &cloud, NULL, ARRAYS(a), "L=2*diffusion(a) + a*dissipation", NULL);
  compute("samples.out", &cloud, &even, ARRAYS(a), "L=laplacian", "samples='value + 0.01*a*dx'");
  compute("stable.out", &cloud, NULL, NULL, "L=laplacian", "stable=True surface=False");
  compute("walls.out", &cloud, NULL, ARRAYS(walls), "L=dy", NULL);
  compute("scale.out", &cloud, NULL, ARRAYS(scale), "L=dy", NULL);

  const stencild_cloud probes = {.count = 2, .dim = 2, .points = load("probes")};
  stencild_matrices *st;
  OK(stencild_register_with(client, "walled", &cloud, ARRAYS(walls), 0, 1));
  OK(stencild_register(client, "probes", &probes, 0, 1));
  OK(stencild_mapping(client, "walled", "probes", NULL, &st));
  save("mapping.out", st);
  OK(stencild_remove(client, "walled"));
  stencild_disconnect(client);
  while (loads) free(loaded[--loads]);
  return 0;
}
