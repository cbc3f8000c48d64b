// What the library exports only for the Fortran module. This is not installed, and not public.
#pragma once

#include "stencild.h"

#pragma GCC visibility push(default)
extern "C" {

// Fail with STENCILD_INPUT and this message, for a fault that only Fortran can see.
stencild_code stencild_internal_refuse(const char* message);

// The public functions of these names, with the Fortran shape of `values` in place of its size.
stencild_code stencild_internal_fetch(stencild_client* client, const char* cloud, const char* field,
                                      int64_t step, const char* onto, int part, int axes,
                                      const int64_t* shape, double* values, const char* options);
stencild_code stencild_internal_read(stencild_coupling* coupling, const char* field, double dt,
                                     int axes, const int64_t* shape, double* values);
stencild_code stencild_internal_write(stencild_coupling* coupling, const char* field, int axes,
                                      const int64_t* shape, const double* values);
}
#pragma GCC visibility pop
