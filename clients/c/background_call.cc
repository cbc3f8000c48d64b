#include "background_call.h"

namespace stencild {

BackgroundCall::BackgroundCall(const stencild_client& client, const char* path)
    : address_(client.address) {
  AddToken(client, context_);
  stream_ = grpc::GenericStub(client.channel).PrepareCall(&context_, path, &completions_);
  thread_ = std::thread([this] { Run(); });
}

BackgroundCall::~BackgroundCall() {
  context_.TryCancel();
  thread_.join();
}

void BackgroundCall::Write(const std::vector<Message>& messages) {
  const std::lock_guard lock(mutex_);
  unwritten_.insert(unwritten_.end(), messages.begin(), messages.end());
  WriteNext();
}

Message BackgroundCall::Read(std::chrono::system_clock::time_point deadline) {
  std::unique_lock lock(mutex_);
  if (!changed_.wait_until(lock, deadline, [&] { return !unread_.empty() || ended_; })) {
    throw TooLate(address_);
  }
  if (unread_.empty()) throw status_.ok() ? NotStencild() : Explained(status_, context_, address_);
  Message message;
  message.Swap(&unread_.front());
  unread_.pop_front();
  return message;
}

void BackgroundCall::Close() {
  std::unique_lock lock(mutex_);
  closing_ = true;
  WriteNext();
  changed_.wait_for(lock, std::chrono::seconds(1), [&] { return ended_; });
}

// A read is always in hand until the call ends, so every end is noticed, a cancellation too.
void BackgroundCall::Run() {
  stream_->StartCall(&steps_.start);
  void* step;
  for (bool ok; completions_.Next(&step, &ok);) {
    std::unique_lock lock(mutex_);
    if (step == &steps_.start || step == &steps_.write) {
      if (step == &steps_.start) stream_->Read(&arriving_, &steps_.read);
      may_write_ = ok;
      WriteNext();
      continue;
    }
    if (step == &steps_.finish) {
      ended_ = true;
      completions_.Shutdown();
    } else if (ok) {
      unread_.emplace_back().Swap(&arriving_);
      stream_->Read(&arriving_, &steps_.read);
    } else {
      ending_ = true;
      stream_->Finish(&status_, &steps_.finish);
    }
    lock.unlock();
    changed_.notify_one();
  }
}

// The caller holds the mutex.
void BackgroundCall::WriteNext() {
  if (!may_write_ || ending_) return;
  if (!unwritten_.empty()) {
    may_write_ = false;
    stream_->Write(unwritten_.front(), &steps_.write);
    unwritten_.pop_front();
  } else if (closing_) {
    ending_ = true;
    stream_->WritesDone(&steps_.write);
  }
}

}  // namespace stencild
