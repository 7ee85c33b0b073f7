#include "tests/kill/ledger.hpp"

#include <cstring>
#include <string>

namespace shmq::test {
namespace {

// A message is the stretch of this that starts at its id, so any two differ all along.
constexpr auto kPattern = [] {
  std::array<std::byte, Ledger::kLargestMessage + 256> bytes{};
  for (std::size_t i = 0; i < bytes.size(); ++i) bytes[i] = static_cast<std::byte>(i + (i / 256));
  return bytes;
}();

}  // namespace

void Ledger::begin(Order order, bool is_in_place, std::size_t max_message) {
  is_in_place_ = is_in_place;
  order_ = order;
  max_message_ = max_message;
}

Ledger::Id Ledger::draft(Who sender) {
  entries_[++drafts_].sender = sender;
  entries_[drafts_].drafted_at = ++clock_;
  return drafts_;
}

Ledger::Bytes Ledger::content(Id id) const { return {&kPattern[id], max_message_ - (id % 5)}; }

void Ledger::withdraw(Id id) {
  if (entries_[id].is_delivered) fault("invented", id);
  entries_[id].offered_at = 0;
}

void Ledger::begin_taking(Who receiver, std::size_t most, bool acks_too) {
  takings_[receiver] = {most, acks_too};
}

Ledger::Id Ledger::deliver(Who receiver, Bytes bytes, std::uint32_t deliveries) {
  const Id id = bytes.empty() ? 0 : static_cast<Id>(bytes[0]);
  Entry& entry = entries_[id];
  if (bytes.size() != content(id).size() ||
      std::memcmp(bytes.data(), content(id).data(), bytes.size()) != 0) {
    fault("torn", id);
  }
  if (entry.offered_at == 0) fault("invented", id);
  if (entry.is_acked) fault("repeated after its ack", id);
  if (entry.holder != 0) fault("taken from a live peer", id);
  if (deliveries != 0 && deliveries <= entry.deliveries) fault("unmarked repeat", id);
  if (!entry.is_delivered && deliveries > 1) ++marked_unseen_;
  if (deliveries == 1) {
    entry.first_receiver = receiver;
    check_order(id);
  }
  entry.holder = receiver;
  entry.deliveries = deliveries;
  entry.is_delivered = true;
  return id;
}

void Ledger::check_order(Id id) {
  if (order_ == Order::relaxed) return;
  const Entry& entry = entries_[id];
  for (Id other = 1; other <= drafts_; ++other) {
    const Entry& earlier_out = entries_[other];
    if (other == id || earlier_out.first_receiver != entry.first_receiver) continue;
    const bool came_in_later = earlier_out.sender == entry.sender
                                   ? earlier_out.offered_at > entry.offered_at
                                   : order_ == Order::fifo && entry.confirmed_at != 0 &&
                                         earlier_out.offered_at > entry.confirmed_at;
    if (came_in_later) fault("out of order", id);
  }
}

void Ledger::release_all(Who receiver) {
  for (Id id = 1; id <= drafts_; ++id) {
    if (entries_[id].holder == receiver) release(id);
  }
}

std::uint64_t Ledger::settle() {
  std::size_t may_vanish = 0;
  std::size_t may_be_marked = 0;
  for (const Taking& cut_short : takings_) {
    may_be_marked += cut_short.most;
    if (cut_short.acks_too) may_vanish += cut_short.most;
  }
  // A redelivery is excused from the order, so marks that nothing explains could hide disorder.
  if (order_ != Order::relaxed && marked_unseen_ > may_be_marked) {
    fault("marked without cause", std::to_string(marked_unseen_) + " messages");
  }
  std::uint64_t messages = 0;
  for (Id id = 1; id <= drafts_; ++id) {
    const Entry& entry = entries_[id];
    if (entry.confirmed_at == 0 && !entry.is_delivered) continue;
    ++messages;
    if (!entry.may_be_acked && may_vanish-- == 0) fault("lost", id);
  }
  return messages;
}

void Ledger::fault(std::string_view kind, std::string_view detail) {
  if (fault_[0] != '\0') return;
  (std::string(kind) + ": " + std::string(detail)).copy(fault_.data(), fault_.size() - 1);
}

void Ledger::fault(std::string_view kind, Id id) { fault(kind, "message " + std::to_string(id)); }

}  // namespace shmq::test
