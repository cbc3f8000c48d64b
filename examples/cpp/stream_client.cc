// Streams batches of 2-D neighbourhoods to the daemon, and checks the weights on a quadratic.
//
//   stream_client [ADDRESS]

#include <chrono>
#include <cmath>
#include <cstdio>
#include <random>
#include <thread>

#include "arrays.h"

namespace {

constexpr int kBatches = 8;
constexpr size_t kCenters = 20000;  // Enough for a batch and its reply to take several chunks.
constexpr size_t kNeighbors = 12;
constexpr double kSpacing = 0.05;
constexpr double kTolerance = 1e-8;

struct Batch {
  std::vector<double> centers;  // (kCenters, 2)
  std::vector<double> points;   // (kCenters, kNeighbors, 2)
};

// The same for the same number, so that the writer and the reader need share nothing.
Batch MakeBatch(int number) {
  std::mt19937 random(number);
  std::uniform_real_distribution<double> unit(0, 1);
  Batch batch;
  for (size_t i = 0; i < kCenters; ++i) {
    const double x = unit(random), y = unit(random);
    batch.centers.insert(batch.centers.end(), {x, y});
    for (size_t j = 0; j < kNeighbors; ++j) {  // A jittered spiral around the centre.
      const double r = kSpacing * std::sqrt(j + 0.5 * unit(random));
      const double angle = 2.4 * j + 0.5 * unit(random);
      batch.points.insert(batch.points.end(), {x + r * std::cos(angle), y + r * std::sin(angle)});
    }
  }
  return batch;
}

double Field(double x, double y) { return 1 + 2 * x - y + 3 * x * x - x * y + 0.5 * y * y; }

double Exact(const std::string& name, double x, double y) {
  if (name == "dx") return 2 + 6 * x - y;
  if (name == "dy") return -1 - x + y;
  return 7;  // The Laplacian.
}

void WriteBatches(Stream& stream) {
  for (int number = 0; number < kBatches; ++number) {
    pb::Request head;
    if (number == 0) {  // Later requests keep this spec.
      head.mutable_spec()->add_operators()->set_standard("grad");
      head.mutable_spec()->add_operators()->set_standard("laplacian");
      head.mutable_spec()->set_degree(2);
    }
    const Batch batch = MakeBatch(number);
    if (!Send(stream, head,
              {{"centers", {kCenters, 2}, batch.centers},
               {"points", {kCenters, kNeighbors, 2}, batch.points}})) {
      break;  // Finish() will say why.
    }
  }
  stream.WritesDone();
}

// The largest error of any operator at any centre. It throws if that is too large.
double Check(const pb::Reply& reply, const Batch& batch) {
  if (reply.has_degenerate()) throw std::runtime_error(reply.degenerate().message());
  const pb::Result& result = reply.result();
  if (!result.warning().empty()) std::fprintf(stderr, "%s\n", result.warning().c_str());
  if (result.targets() != kCenters || result.operators_size() != 3) {
    throw std::runtime_error("The reply does not fit the batch.");
  }
  const auto indptr = Take<int32_t>(reply, "indptr", pb::DTYPE_INT32);
  const auto indices = Take<int32_t>(reply, "indices", pb::DTYPE_INT32);
  double largest = 0;
  for (int op = 0; op < result.operators_size(); ++op) {
    const std::string& name = result.operators(op);
    const auto weights = Take<double>(reply, "weights_" + std::to_string(op), pb::DTYPE_FLOAT64);
    for (size_t i = 0; i < kCenters; ++i) {
      double sum = 0;
      for (int32_t entry = indptr[i]; entry < indptr[i + 1]; ++entry) {
        const double* point = &batch.points[2 * indices[entry]];
        sum += weights[entry] * Field(point[0], point[1]);
      }
      const double* center = &batch.centers[2 * i];
      const double error = std::abs(sum - Exact(name, center[0], center[1]));
      if (!(error <= kTolerance)) {  // Written so that NaN fails too.
        throw std::runtime_error(name + " is wrong at centre " + std::to_string(i) + ".");
      }
      largest = std::max(largest, error);
    }
  }
  return largest;
}

}  // namespace

int main(int argc, char** argv) {
  const std::string address = argc > 1 ? argv[1] : "127.0.0.1:50051";
  const auto stub =
      pb::StencilService::NewStub(grpc::CreateChannel(address, grpc::InsecureChannelCredentials()));
  grpc::ClientContext context;
  context.set_deadline(std::chrono::system_clock::now() + std::chrono::minutes(5));
  const auto stream = stub->Stream(&context);

  // The daemon reads no further while a reply is unread, so one thread writes and another reads.
  std::thread writer(WriteBatches, std::ref(*stream));
  int checked = 0;
  double largest = 0;
  std::string problem;
  try {
    for (pb::Reply reply; Receive(*stream, reply); ++checked) {
      largest = std::max(largest, Check(reply, MakeBatch(checked)));
    }
  } catch (const std::exception& error) {
    problem = error.what();
    context.TryCancel();
  }
  writer.join();
  const grpc::Status status = stream->Finish();

  if (problem.empty() && !status.ok()) problem = address + ": " + status.error_message();
  if (problem.empty() && checked != kBatches) problem = "Some batches were not answered.";
  if (!problem.empty()) {
    std::fprintf(stderr, "%s\n", problem.c_str());
    return 1;
  }
  std::printf("%zu stencils in %d batches are right: the largest error is %.1e\n",
              kBatches * kCenters, kBatches, largest);
}
