# A client of the daemon, built from the proto alone.
cmake_minimum_required(VERSION 3.16)
project(stencild_client LANGUAGES CXX)

set(STENCILD_PROTOS "${CMAKE_CURRENT_SOURCE_DIR}/../../protos"
    CACHE PATH "The folder that holds stencild/v1/stencils.proto")

find_package(Threads REQUIRED)
find_package(PkgConfig REQUIRED)
pkg_check_modules(GRPC REQUIRED IMPORTED_TARGET grpc++ protobuf)
find_program(PROTOC protoc)
find_program(GRPC_CPP_PLUGIN grpc_cpp_plugin)
if(NOT PROTOC OR NOT GRPC_CPP_PLUGIN)
  message(FATAL_ERROR "Install protobuf-compiler and protobuf-compiler-grpc.")
endif()

set(out "${CMAKE_CURRENT_BINARY_DIR}")
set(stem stencild/v1/stencils)
add_custom_command(
  OUTPUT "${out}/${stem}.pb.cc" "${out}/${stem}.pb.h"
         "${out}/${stem}.grpc.pb.cc" "${out}/${stem}.grpc.pb.h"
  COMMAND "${PROTOC}" -I "${STENCILD_PROTOS}" "--cpp_out=${out}" "--grpc_out=${out}"
          "--plugin=protoc-gen-grpc=${GRPC_CPP_PLUGIN}" ${stem}.proto
  DEPENDS "${STENCILD_PROTOS}/${stem}.proto"
  VERBATIM)

add_executable(stream_client stream_client.cc "${out}/${stem}.pb.cc" "${out}/${stem}.grpc.pb.cc")
target_compile_features(stream_client PRIVATE cxx_std_17)
target_include_directories(stream_client PRIVATE "${out}")
target_link_libraries(stream_client PRIVATE PkgConfig::GRPC Threads::Threads)
