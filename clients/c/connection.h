// The channel to a daemon, and one call on it.
#pragma once

#include <grpcpp/grpcpp.h>
#include <grpcpp/impl/codegen/proto_utils.h>
#include <grpcpp/support/sync_stream.h>

#include <algorithm>
#include <chrono>
#include <memory>
#include <thread>
#include <type_traits>

#include "arrays.h"

struct stencild_client {
  std::shared_ptr<grpc::Channel> channel;
  std::string address, token;
  double timeout, wait;  // Seconds.
};

namespace stencild {

// The error that a failed call stands for.
Error Explained(const grpc::Status& status, const grpc::ClientContext& context,
                const std::string& address);

template <typename Message, typename = void>
constexpr bool kHasArrays = false;
template <typename Message>
constexpr bool kHasArrays<Message, std::void_t<decltype(&Message::chunk)>> = true;

// On the wire every kind of gRPC call is a stream both ways, so this one class makes them all.
template <typename Request, typename Reply>
class Call {
 public:
  Call(const stencild_client& client, const char* path, double seconds) : address_(client.address) {
    if (!client.token.empty()) context_.AddMetadata("authorization", "Bearer " + client.token);
    if (seconds < 1e8) {
      const std::chrono::milliseconds span(static_cast<int64_t>(1e3 * seconds));
      context_.set_deadline(std::chrono::system_clock::now() + span);
    }
    namespace stubs = grpc::internal;  // What generated stubs call.
    stream_.reset(stubs::ClientReaderWriterFactory<Request, Reply>::Create(
        client.channel.get(), stubs::RpcMethod(path, stubs::RpcMethod::BIDI_STREAMING), &context_));
  }

  ~Call() {
    if (finished_) return;
    context_.TryCancel();
    stream_->Finish();
  }

  // Send a head and its arrays. If the call has ended, the next Receive says why.
  void Send(Request head, const std::vector<View>& views) {
    if constexpr (kHasArrays<Request>) {
      for (const View& view : views) Declare(view, *head.add_arrays());
    }
    bool open = stream_->Write(head);
    if constexpr (kHasArrays<Request>) {
      for (size_t i = 0; i < views.size(); ++i) {
        const size_t size = Bytes(head.arrays(static_cast<int>(i)));
        for (size_t at = 0; open && at < size; at += kChunk) {
          Request piece;
          piece.set_chunk(static_cast<const char*>(views[i].data) + at, std::min(kChunk, size - at));
          open = stream_->Write(piece);
        }
      }
    }
  }

  void SendNoMore() { stream_->WritesDone(); }

  // A head, with the chunks appended to its arrays.
  Reply Receive() {
    Reply head = Next();
    if constexpr (kHasArrays<Reply>) {
      for (pb::Array& array : *head.mutable_arrays()) {
        array.mutable_data()->reserve(Bytes(array));
        while (array.data().size() < Bytes(array)) array.mutable_data()->append(Next().chunk());
      }
    }
    return head;
  }

  // Wait for the call's end, and throw if it failed.
  void Finish() {
    for (Reply unread; stream_->Read(&unread);) continue;
    finished_ = true;
    const grpc::Status status = stream_->Finish();
    if (!status.ok()) throw Explained(status, context_, address_);
  }

 private:
  static constexpr size_t kChunk = 1 << 20;

  Reply Next() {
    if (Reply reply; stream_->Read(&reply)) return reply;
    Finish();
    throw Error(STENCILD_OTHER, address_ + " did not answer as a stencild daemon does.");
  }

  std::string address_;
  grpc::ClientContext context_;
  std::unique_ptr<grpc::ClientReaderWriter<Request, Reply>> stream_;
  bool finished_ = false;
};

// Repeat an attempt for `wait` seconds from when the daemon was first absent or busy.
template <typename Attempt>
auto Patiently(const stencild_client& client, Attempt attempt) {
  std::optional<std::chrono::steady_clock::time_point> since;
  while (true) {
    try {
      return attempt();
    } catch (const Error& error) {
      const auto now = std::chrono::steady_clock::now();
      if (!since) since = now;
      if (!error.may_pass || std::chrono::duration<double>(now - *since).count() >= client.wait) throw;
    }
    std::this_thread::sleep_for(std::chrono::milliseconds(50));
  }
}

// One request and its reply. `patient_for` is how long the daemon is meant to wait for a partner.
template <typename Reply, typename Request>
Reply Ask(const stencild_client* client, const char* path, const Request& head,
          const std::vector<View>& views = {}, double patient_for = 0) {
  return Patiently(*Given(client, "client"), [&] {
    Call<Request, Reply> call(*client, path, client->timeout + patient_for);
    call.Send(head, views);
    call.SendNoMore();
    Reply reply = call.Receive();
    call.Finish();
    return reply;
  });
}

}  // namespace stencild
