// A call that writes and reads on a thread of its own, while the program computes.
//
// The daemon reads no request while a reply is unread. So a program that wrote several requests
// itself would block for ever, once they no longer fit in the network's buffers.
#pragma once

#include <grpcpp/generic/generic_stub.h>

#include <condition_variable>
#include <deque>
#include <mutex>
#include <thread>

#include "connection.h"

namespace stencild {

class BackgroundCall {
 public:
  BackgroundCall(const stencild_client& client, const char* path);
  ~BackgroundCall();  // Cancels the call if it has not ended.

  // Queue messages. If the call has ended, a Read says why.
  void Write(const std::vector<Message>& messages);

  // Wait for the next message. After the last, throw the reason for the call's end.
  Message Read(std::chrono::system_clock::time_point deadline);

  // Say that no more will be written, and give the daemon a moment to end the call.
  void Close();

 private:
  // The steps that gRPC has in hand. Each one's address is its tag.
  struct Steps {
    char start, write, read, finish;
  };

  void Run();
  void WriteNext();

  std::string address_;
  grpc::ClientContext context_;
  grpc::CompletionQueue completions_;
  std::unique_ptr<grpc::GenericClientAsyncReaderWriter> stream_;
  Steps steps_;

  std::mutex mutex_;  // Guards all that follows.
  std::condition_variable changed_;
  std::deque<Message> unwritten_, unread_;
  Message arriving_;
  grpc::Status status_;
  bool may_write_ = false;  // gRPC takes one write at a time, and none before the start.
  bool closing_ = false, ending_ = false, ended_ = false;

  std::thread thread_;
};

}  // namespace stencild
