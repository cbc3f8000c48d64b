/* The assertions of the C tests. */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include <stencild.h>

#define EXPECT(truth) \
  if (!(truth)) fprintf(stderr, "line %d: %s (%s)\n", __LINE__, #truth, stencild_error()), exit(1)
#define OK(call) EXPECT((call) == STENCILD_OK)
#define FAILS(call, code, words) EXPECT((call) == code && strstr(stencild_error(), words))
#define NEAR(value, expected) EXPECT(fabs((value) - (expected)) < 1e-7)
