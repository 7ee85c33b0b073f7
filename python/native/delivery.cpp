#include "delivery.hpp"

namespace shmq::python {
namespace {

// Such as KeyboardInterrupt, which says nothing about the message.
bool is_interruption(const nb::python_error& error) { return !error.matches(PyExc_Exception); }

}  // namespace

Delivery::~Delivery() {
  for (; !others_.empty(); others_.pop_back()) others_.back().set_aside();
  first_.set_aside();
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

bool Delivery::add_to_batch(Message message) {
  try {
    nb::borrow<nb::list>(item_).append(others_.emplace_back(std::move(message)).load());
    return true;
  } catch (const nb::python_error& error) {
    if (is_interruption(error)) throw;
    others_.back().set_aside();
    others_.pop_back();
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
