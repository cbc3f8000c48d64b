// A stream of batches. It outlives its calls: a batch is kept until it has been answered, and sent
// again on a new call if the daemon restarts, is busy, or ends the call over an earlier batch.
#include "background_call.h"
#include "matrices.h"
#include "request.h"

using namespace stencild;

struct stencild_stream {
  BufferReuse reuse;
  stencild_client client;
  StencilSpec spec;
  std::deque<std::vector<Message>> pending;  // Each batch's messages, oldest first.
  std::unique_ptr<BackgroundCall> call;      // If there is one, it has been given all of them.

  BackgroundCall& Dialled() {
    if (!call) {
      auto fresh = std::make_unique<BackgroundCall>(client, "/stencild.v1.StencilService/Stream");
      for (const auto& batch : pending) fresh->Write(batch);
      call = std::move(fresh);
    }
    return *call;
  }

  // Replies come in order, so an error that ends the call belongs to the oldest batch.
  pb::Reply OldestReply() {
    const auto deadline = Deadline(client.timeout);
    return Patiently(client, [&] {
      try {
        return Unpack<pb::Reply>([&] { return Dialled().Read(deadline); });
      } catch (...) {
        call.reset();
        throw;
      }
    });
  }
};

stencild_code stencild_open(stencild_client* client, const char* operators, const char* options,
                            stencild_stream** stream) {
  return Guarded([&] {
    *Given(stream, "stream") = nullptr;
    *stream = new stencild_stream{{}, *Given(client, "client"), {operators, options, true}, {}, {}};
  });
}

stencild_code stencild_send(stencild_stream* stream, const stencild_batch* batch,
                            const stencild_array* arrays) {
  return Guarded([&] {
    Inputs inputs(arrays);
    inputs.AddBatch(*Given(batch, "batch"));
    // Every batch carries the spec, so that any of them can be the first of a new call.
    const pb::Request head = Given(stream, "stream")->spec.Head(batch->dim, inputs);
    std::vector<Message> messages;
    Pack(head, inputs.Views(), [&](const Message& message) {
      messages.push_back(message);
      return true;
    });
    auto& call = stream->Dialled();
    stream->pending.push_back(std::move(messages));
    try {
      call.Write(stream->pending.back());
    } catch (...) {
      stream->pending.pop_back();
      throw;
    }
  });
}

stencild_code stencild_receive(stencild_stream* stream, stencild_matrices** matrices) {
  return Guarded([&] {
    *Given(matrices, "matrices") = nullptr;
    Require(!Given(stream, "stream")->pending.empty(),
            "No batch is pending. Send one first, and receive only while some are pending.");
    pb::Reply reply;
    try {
      reply = stream->OldestReply();
    } catch (...) {
      stream->pending.pop_front();
      throw;
    }
    stream->pending.pop_front();
    *matrices = StencilsOf(std::move(reply));
  });
}

int stencild_pending(const stencild_stream* stream) {
  return stream ? static_cast<int>(stream->pending.size()) : 0;
}

void stencild_close(stencild_stream* stream) {
  // Without this the daemon would log the call as cancelled.
  if (stream && stream->call && stream->pending.empty()) stream->call->Close();
  delete stream;
}
