// What a get has fetched and not yet acked.
//
// Python runs signal handlers after each call, and one that raises takes the call's result with it.
// It runs none after reading an attribute. So a get is a call, which makes a Delivery, and then the
// reading of its `item`, which acks. Ctrl-C between the two loses nothing.
#pragma once

#include <cstdint>
#include <memory>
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
  // False if it cannot be unpickled: the next get will raise that, and harm no other item.
  bool add_to_batch(Message message);

  nb::object consume();

 private:
  Message first_;
  std::vector<Message> others_;
  std::shared_ptr<GetCounter> counter_;
  nb::object item_;
};

}  // namespace shmq::python
