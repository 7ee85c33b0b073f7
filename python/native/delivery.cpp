#include "delivery.hpp"

namespace shmq::python {
namespace {

// Such as KeyboardInterrupt, which says nothing about the message.
bool is_interruption(const nb::python_error& error) { return !error.matches(PyExc_Exception); }

}  // namespace

Delivery::~Delivery() {
  set_aside_from(0);
  first_.set_aside();
}

void Delivery::set_aside_from(std::size_t index) {
  for (; others_.size() > index; others_.pop_back()) others_.back().set_aside();
}

void Delivery::unpickle() {
  try {
    item_ = first_.load();
  } catch (const nb::python_error& error) {
    if (!is_interruption(error)) consume();
    throw;
  }
}

void Delivery::begin_batch() {
  nb::list batch;
  batch.append(item_);
  item_ = std::move(batch);
}

void Delivery::make_room(std::size_t count) {
  if (others_.capacity() < others_.size() + count) others_.reserve((2 * others_.size()) + count);
}

bool Delivery::add_to_batch(const std::shared_ptr<Handle>& handle,
                            std::span<const shmq_message> run) {
  std::size_t next = others_.size();
  for (const shmq_message& message : run) others_.emplace_back(handle, message);
  try {
    for (; next < others_.size(); ++next) nb::borrow<nb::list>(item_).append(others_[next].load());
    return true;
  } catch (const nb::python_error& error) {
    if (is_interruption(error)) throw;
    set_aside_from(next);
    return false;
  }
}

nb::object Delivery::consume() {
  if (const std::shared_ptr<GetCounter> counter = std::move(counter_)) {
    counter->everywhere.add(0, std::ssize(others_) + 1);
    counter->here += others_.size() + 1;
  }
  first_.ack();
  for (Message& message : others_) message.ack();
  return item_.is_valid() ? std::move(item_) : nb::none();
}

}  // namespace shmq::python
