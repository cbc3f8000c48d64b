/* The C side of benchmarks/clients.py: stream ADDRESS OPERATORS OPTIONS DIM SIZE ROWS BATCHES
 * It reads one batch's centres and points from standard input, streams that batch BATCHES times, and
 * prints the CPU seconds of all its threads. */
#include <stdio.h>
#include <stdlib.h>
#include <time.h>

#include <stencild.h>

enum { IN_FLIGHT = 4 };

static void check(stencild_code code) {
  if (code == STENCILD_OK) return;
  fprintf(stderr, "%s\n", stencild_error());
  exit(code);
}

static void stream_batches(stencild_client *client, const char *operators, const char *options,
                           const stencild_batch *batch, int unsent) {
  stencild_stream *stream;
  check(stencild_open(client, operators, options, &stream));
  while (unsent || stencild_pending(stream)) {
    for (; unsent && stencild_pending(stream) < IN_FLIGHT; --unsent) {
      check(stencild_send(stream, batch, NULL));
    }
    stencild_matrices *st;
    check(stencild_receive(stream, &st));
    stencild_free(st);
  }
  stencild_close(stream);
}

int main(int argc, char **argv) {
  if (argc != 8) return fputs("Run this through benchmarks/clients.py.\n", stderr), 1;
  const int dim = atoi(argv[4]), size = atoi(argv[5]), rows = atoi(argv[6]);
  const size_t count = (size_t)rows * (1 + size) * dim;
  double *numbers = malloc(count * sizeof(double));
  if (fread(numbers, sizeof(double), count, stdin) != count) return fputs("No batch.\n", stderr), 1;
  const stencild_batch batch = {rows, dim, numbers, numbers + rows * dim, size, NULL};

  stencild_client *client;
  check(stencild_connect(argv[1], NULL, &client));
  stream_batches(client, argv[2], argv[3], &batch, IN_FLIGHT); /* To connect and to warm up. */
  const clock_t start = clock();
  stream_batches(client, argv[2], argv[3], &batch, atoi(argv[7]));
  printf("%.6f\n", (double)(clock() - start) / CLOCKS_PER_SEC);
  stencild_disconnect(client);
  free(numbers);
  return 0;
}
