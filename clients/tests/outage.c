/* A stream whose daemon dies, comes back and hangs: outage ADDRESS
 * At each step it prints a word, and waits for a line from the test. */
#include "expect.h"

static void pause_at(const char *word) {
  puts(word);
  fflush(stdout);
  EXPECT(getchar() == '\n');
}

static void send(stencild_stream *stream, double spacing) {
  const double center = 0, points[] = {-spacing, 0, spacing};
  OK(stencild_send(stream, &(stencild_batch){1, 1, &center, points, 3, NULL}, NULL));
}

static void receive(stencild_stream *stream, double spacing) {
  stencild_matrices *st;
  OK(stencild_receive(stream, &st));
  NEAR(stencild_weights(st, "dx")[2], 0.5 / spacing);
  stencild_free(st);
}

static stencild_stream *opened(const char *address, const char *options) {
  stencild_client *client;
  stencild_stream *stream;
  OK(stencild_connect(address, options, &client));
  OK(stencild_open(client, "dx", NULL, &stream));
  stencild_disconnect(client); /* The stream keeps the connection. */
  return stream;
}

int main(int argc, char **argv) {
  EXPECT(argc == 2);
  stencild_stream *patient = opened(argv[1], "wait=240"), *hasty = opened(argv[1], "wait=0");
  stencild_stream *timed = opened(argv[1], "timeout=0.1");
  stencild_matrices *st;
  for (int spacing = 1; spacing <= 3; ++spacing) send(patient, spacing);
  pause_at("sent"); /* All three are solved meanwhile. */
  receive(patient, 1);
  pause_at("received"); /* The daemon hangs. */
  send(patient, 4);
  send(timed, 1);
  FAILS(stencild_receive(timed, &st), STENCILD_TIMEOUT, "longer timeout");
  pause_at("late"); /* It is killed. */
  send(patient, 5);
  send(hasty, 1);
  FAILS(stencild_receive(hasty, &st), STENCILD_UNAVAILABLE, "Cannot reach");
  EXPECT(!stencild_pending(timed) && !stencild_pending(hasty));
  pause_at("alone"); /* Another is starting. */
  for (int spacing = 2; spacing <= 5; ++spacing) receive(patient, spacing);
  stencild_close(patient);
  stencild_close(hasty);
  stencild_close(timed);
  return 0;
}
