// What a get has fetched and not yet acked.
//
// Python runs signal handlers after each call, and one that raises takes the call's result with it.
// It runs none after reading an attribute. So a get is a call, which makes a Delivery, and then the
// reading of its `item`, which acks. Ctrl-C between the two loses nothing.
#pragma once

#include <cstdint>
#include <memory>
#include <span>
#include <vector>

#include "interpreter.hpp"
#include "message.hpp"
#include "shared_words.hpp"

namespace shmq::python {

// Counts gets for a JoinableQueue, each before its ack.
struct GetCounter {
  explicit GetCounter(int descriptor) : everywhere(descriptor) {}

  SharedWords everywhere;  // the first word
  std::uint64_t here = 0;  // with those of the process that this one was forked from
};

class Delivery {
 public:
  // `counter` may be null.
  explicit Delivery(std::shared_ptr<GetCounter> counter) : counter_(std::move(counter)) {}
  Delivery(const Delivery&) = delete;
  Delivery& operator=(const Delivery&) = delete;
  ~Delivery();

  [[nodiscard]] Message& first() { return first_; }

  void copy_bytes() { item_ = to_bytes(first_.bytes()); }
  // A message that cannot be unpickled is consumed, or it would stop every consumer in turn.
  void unpickle();
  // Makes the item a list, of itself.
  void begin_batch();
  // Before they are taken, so that nothing can fail between taking messages and owning them.
  void make_room(std::size_t count);
  // False if one cannot be unpickled. It is set aside with those behind it: the next get will raise
  // that, and harm no other item.
  bool add_to_batch(const std::shared_ptr<Handle>& handle, std::span<const shmq_message> run);

  nb::object consume();

 private:
  void set_aside_from(std::size_t index);

  Message first_;
  std::vector<Message> others_;
  std::shared_ptr<GetCounter> counter_;
  nb::object item_;
};

}  // namespace shmq::python
