// A shmq queue for one round, and a process's handle on it. Only the public API is used.
#pragma once

#include <shmq/shmq.h>

#include <memory>
#include <shmq/options.hpp>
#include <string>
#include <string_view>
#include <vector>

#include "bench/harness/case.hpp"
#include "bench/harness/payload.hpp"

namespace shmq::bench {

inline constexpr std::uint64_t kMostCapacity = 1 << 24;

inline constexpr const char* kSizedAlgorithm = "log";
inline constexpr std::uint64_t kLeastQueueSize = 64 << 10;
inline constexpr std::uint64_t kMostQueueSize = std::uint64_t{64} << 30;
inline constexpr unsigned kMostSubscriptions = 256;

[[noreturn]] void fail_queue();

inline void require(shmq_status status) {
  if (status != SHMQ_OK) [[unlikely]] {
    fail_queue();
  }
}

// False for full or empty.
inline bool succeeded(shmq_status status) {
  if (status == SHMQ_FULL || status == SHMQ_EMPTY) return false;
  require(status);
  return true;
}

inline Bytes bytes_of(const shmq_message& message) {
  return {static_cast<const std::byte*>(message.data), message.size};
}

struct CloseQueue {
  void operator()(shmq_queue* queue) const { shmq_close(queue); }
};
using Handle = std::unique_ptr<shmq_queue, CloseQueue>;

// Null if the library has none of that name.
const shmq_algorithm_info* find_algorithm(std::string_view name);
// Whether the contender promises each producer's messages in order.
bool keeps_order(const Case& spec);

// The strings in the result live as long as the handle.
shmq_queue_stats stats_of(shmq_queue* queue);

// Of a sized queue, when nobody has chosen one.
std::uint64_t usual_queue_size(const Case& spec);

std::string subscription_name(unsigned index);

// The options borrow the case's strings.
shmq_options options_for(const Case& spec);

// Gives the case the shape of the queue that it names. Throws Failure if that is in use.
void adopt_queue(Case& spec);

// A new queue that is removed afterwards, or the case's own, which is left empty.
class Queue {
 public:
  explicit Queue(const Case& spec);
  Queue(const Queue&) = delete;
  Queue& operator=(const Queue&) = delete;
  ~Queue();

  [[nodiscard]] Handle open() const;
  // These two take their end for themselves if the case says so. In a topic, a consumer receives
  // from the subscription with its index.
  [[nodiscard]] Handle open_producer() const;
  [[nodiscard]] Handle open_consumer(unsigned index) const;

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] Options consumer_options(unsigned index) const;

 private:
  void prepare();
  void add_bystanders();
  void remove() const;
  void discard_own_messages() const;

  Case spec_;
  std::string name_;
  std::vector<Handle> bystanders_;
};

// One handle and a buffer: the copying calls, with every message written and checked.
class Peer {
 public:
  Peer(Handle handle, const Case& spec)
      : handle_(std::move(handle)), pattern_(spec), buffer_(spec.size) {}
  Peer(const Queue& queue, const Case& spec) : Peer(queue.open(), spec) {}

  bool send(Tag tag, std::int64_t timeout = SHMQ_FOREVER) {
    pattern_.write(buffer_.data(), tag);
    return succeeded(shmq_send(handle_.get(), buffer_.data(), pattern_.size(), timeout));
  }

  // 0 if there is no message.
  Tag receive(std::int64_t timeout = SHMQ_FOREVER) {
    std::size_t size = 0;
    if (!succeeded(shmq_receive(handle_.get(), buffer_.data(), pattern_.size(), &size, timeout))) {
      return 0;
    }
    const Tag tag = pattern_.read({buffer_.data(), size});
    if (tag == 0) reject(tag, "was never sent");
    return tag;
  }

  [[nodiscard]] shmq_queue* handle() const { return handle_.get(); }

 private:
  Handle handle_;
  Pattern pattern_;
  Buffer buffer_;
};

}  // namespace shmq::bench
