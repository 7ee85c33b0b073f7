// Where results and dead letters go: another queue, or standard output.
#pragma once

#include <deque>
#include <optional>
#include <shmq/queue.hpp>
#include <string>

#include "tools/commands/work/events.hpp"

namespace qtool {

// Keeps what has to wait for room, each with the message that is to be acked once it is out.
class Outlet {
 public:
  // Null is standard output.
  explicit Outlet(shmq::Queue* queue);

  // Without `bytes` it sends the message itself.
  void add(const shmq_message& message, std::optional<std::string> bytes = {});
  // Sends the first that waits, if there is room, and returns its message. If that is refused it
  // drops them all and throws Failure.
  std::optional<shmq_message> send_one();
  void drop_all() { parcels_.clear(); }

  void watch(Events& events) const;
  [[nodiscard]] std::size_t waiting() const { return parcels_.size(); }
  // Since when nothing has gone out, if something waits.
  [[nodiscard]] Clock::time_point stalled_since() const { return stalled_since_; }
  [[nodiscard]] const std::string& name() const { return name_; }

 private:
  struct Parcel {
    shmq_message message;
    std::optional<std::string> bytes;
  };

  bool send_to_queue(std::string_view bytes);
  bool write_out(std::string_view bytes);

  shmq::Queue* queue_;
  std::string name_;
  bool may_block_ = false;
  std::deque<Parcel> parcels_;
  std::size_t bytes_out_ = 0;  // of the first parcel
  Clock::time_point stalled_since_ = kNever;
};

inline std::string_view bytes_of(const shmq_message& message) {
  return {static_cast<const char*>(message.data), message.size};
}

}  // namespace qtool
