#include "tests/kill/ledger.hpp"

#include <algorithm>
#include <cstring>
#include <stdexcept>
#include <string>

namespace shmq::test {
namespace {

using State = Ledger::Account::State;
using std::to_string;

// A message is the stretch of this that starts at its id, so any two differ all along.
constexpr auto kPattern = [] {
  std::array<std::byte, Ledger::kLongestCopy + 256> bytes{};
  for (std::size_t i = 0; i < bytes.size(); ++i) bytes[i] = static_cast<std::byte>(i + (i / 256));
  return bytes;
}();

// Calls `visit` with the offset and the length of each part of a message that has content.
template <class Visit>
void for_each_part(std::size_t length, Visit visit) {
  constexpr std::size_t kPart = 32;
  constexpr std::size_t kGap = 16 * 1024;
  if (length <= Ledger::kLongestCopy) return visit(0, length);
  for (std::size_t at = 0; at + (2 * kPart) <= length; at += kGap) visit(at, kPart);
  visit(length - kPart, kPart);
}

}  // namespace

Ledger::Id Ledger::draft(Who sender, std::size_t length) {
  if (++drafts_ == 0) throw std::length_error("the trial has too many messages");
  Entry& entry = entries_[drafts_];
  entry.sender = sender;
  entry.length =
      static_cast<std::uint32_t>(length != 0 ? length : rules_.usual_length - (drafts_ % 5));
  entry.drafted_at = ++clock_;
  return drafts_;
}

Ledger::Bytes Ledger::content(Id id) const {
  return {&kPattern[id], std::min(length(id), kLongestCopy)};
}

void Ledger::write(Id id, void* loan) const {
  for_each_part(length(id), [&](std::size_t at, std::size_t count) {
    std::memcpy(static_cast<std::byte*>(loan) + at, &kPattern[id], count);
  });
}

void Ledger::verify(Id id, Bytes bytes) {
  if (bytes.size() != length(id)) return fault("torn", id);
  for_each_part(length(id), [&](std::size_t at, std::size_t count) {
    if (std::memcmp(bytes.data() + at, &kPattern[id], count) != 0) fault("torn", id);
  });
}

void Ledger::offer(Id id) {
  entries_[id].offered_at = rules_.is_in_place ? entries_[id].drafted_at : ++clock_;
}

void Ledger::confirm(Id id) {
  if (ended_at_ != 0 && entries_[id].offered_at > ended_at_) fault("sent after the end", id);
  entries_[id].confirmed_at = ++clock_;
}

void Ledger::withdraw(Id id) {
  if (entries_[id].is_delivered) fault("invented", id);
  entries_[id].offered_at = 0;
}

void Ledger::set_ownership(Who who, End end, Ownership ownership) {
  ownership_[static_cast<std::size_t>(end)][who] = ownership;
}

void Ledger::check_use(Who who, End end, bool was_refused) {
  Ownership others = Ownership::none;
  for (std::size_t other = 1; other <= actors_; ++other) {
    if (other == who || (end == End::receiving && places_[other] != places_[who])) continue;
    others = std::max(others, ownership_[static_cast<std::size_t>(end)][other]);
  }
  if (was_refused && others == Ownership::none && !rules_.has_roles) {
    fault("end not free", "a call was refused an end that no live handle has");
  }
  if (!was_refused && others == Ownership::sole) {
    fault("end shared", "a call went through beside a sole end");
  }
}

std::uint64_t Ledger::least_sent() const {
  return static_cast<std::uint64_t>(
      std::count_if(&entries_[1], &entries_[drafts_] + 1,
                    [](const Entry& each) { return each.confirmed_at != 0 || each.is_delivered; }));
}

std::uint64_t Ledger::most_sent() const {
  return static_cast<std::uint64_t>(
      std::count_if(&entries_[1], &entries_[drafts_] + 1,
                    [](const Entry& each) { return each.offered_at != 0; }));
}

std::uint64_t Ledger::before_history(std::uint64_t sent) const {
  return sent - std::min(sent, rules_.history);
}

Ledger::Account& Ledger::begin_subscribing(const char* name, bool is_lossy) {
  auto* account = std::ranges::find(accounts_, State::unused, &Account::state);
  if (account == accounts_.end()) throw std::length_error("the trial has too many subscriptions");
  account->state = State::starting;
  account->name = name;
  account->is_lossy = is_lossy;
  account->least_before = before_history(least_sent());
  return *account;
}

void Ledger::end_subscribing(Account& account) {
  account.state = State::active;
  account.started_at = ++clock_;
  account.most_before = before_history(most_sent());
}

Ledger::Account* Ledger::find(std::string_view name) {
  for (Account& account : accounts_) {
    if (account.state != State::ended && account.name != nullptr && account.name == name) {
      return &account;
    }
  }
  return nullptr;
}

void Ledger::join(Who receiver, const Account& account) {
  places_[receiver] = static_cast<std::uint8_t>(&account - accounts_.data());
}

void Ledger::begin_taking(Who receiver, std::size_t most, bool acks_too) {
  takings_[receiver] = {most, acks_too};
  if (acks_too) account_of(receiver).may_be_told_in_part = true;
}

Ledger::Id Ledger::deliver(Who receiver, const Sighting& sighting) {
  const Id id = sighting.bytes.empty() ? 0 : static_cast<Id>(sighting.bytes[0]);
  Entry& entry = entries_[id];
  Account& account = account_of(receiver);
  Account::Item& item = account.items[id];
  verify(id, sighting.bytes);
  if (entry.offered_at == 0) fault("invented", id);
  if (item.is_acked) fault("repeated after its ack", id);
  if (item.holder != 0) fault("taken from a live peer", id);
  if (sighting.deliveries != 0 && sighting.deliveries <= item.deliveries) {
    fault("unmarked repeat", id);
  }
  if (sighting.sequence != 0) {
    if (entry.sequence != 0 && entry.sequence != sighting.sequence) fault("renumbered", id);
    if (sighting.sequence <= account.least_before) fault("older than the history", id);
    entry.sequence = sighting.sequence;
  }
  // A poll that dies between two visits marks the one message or the other.
  if ((!item.is_delivered && sighting.deliveries > 1) || item.has_verdict) {
    ++account.marked_by_deaths;
  }
  item.has_verdict = false;
  if (sighting.deliveries == 1) {
    item.first_receiver = receiver;
    item.may_have_passed = sighting.sequence > account.newest_delivered && is_beside_run(receiver);
    account.newest_delivered = std::max(account.newest_delivered, sighting.sequence);
    check_order(account, id);
  }
  account.told += sighting.missed;
  item.holder = receiver;
  item.deliveries = sighting.deliveries;
  entry.is_delivered = item.is_delivered = true;
  return id;
}

bool Ledger::is_beside_run(Who receiver) const {
  for (std::size_t other = 1; other <= actors_; ++other) {
    if (has_run_[other] && other != receiver && places_[other] == places_[receiver]) return true;
  }
  return false;
}

void Ledger::check_order(const Account& account, Id id) {
  if (rules_.order == Order::relaxed) return;
  const Entry& entry = entries_[id];
  for (std::size_t other = 1; other <= drafts_; ++other) {
    if (other == id || account.items[other].may_have_passed ||
        account.items[other].first_receiver != account.items[id].first_receiver) {
      continue;
    }
    const Entry& earlier_out = entries_[other];
    const bool came_in_later = earlier_out.sender == entry.sender
                                   ? earlier_out.offered_at > entry.offered_at
                                   : rules_.order == Order::fifo && entry.confirmed_at != 0 &&
                                         earlier_out.offered_at > entry.confirmed_at;
    if (came_in_later || earlier_out.sequence > entry.sequence) fault("out of order", id);
  }
}

void Ledger::leave(Who who) {
  for (Account::Item& item : std::span(account_of(who).items).first(drafts_ + 1U)) {
    if (item.holder == who) item.holder = 0;
  }
  // Only a victim makes subscriptions while others run. If its own exists, it began before now.
  for (Account& account : accounts_) {
    if (account.state == State::starting && account.started_at == 0) {
      end_subscribing(account);
      account.state = State::starting;
    }
  }
}

Ledger::Doubts Ledger::doubts_of(const Account& account) const {
  Doubts doubts;
  for (std::size_t who = 1; who <= actors_; ++who) {
    if (&accounts_[places_[who]] != &account) continue;
    doubts.taken += takings_[who].most;
    doubts.acked += takings_[who].acks_too ? takings_[who].most : 0;
  }
  return doubts;
}

void Ledger::settle(const Account& account, std::uint64_t missed) {
  const Doubts doubts = doubts_of(account);
  // A redelivery is excused from the order, so marks that nothing explains could hide disorder.
  if (rules_.order != Order::relaxed && account.marked_by_deaths > doubts.taken) {
    fault("marked without cause", to_string(account.marked_by_deaths) + " messages");
  }
  std::uint64_t may_vanish = doubts.acked + (account.is_lossy ? missed : 0);
  for (std::size_t id = 1; id <= drafts_; ++id) {
    const Entry& entry = entries_[id];
    const Account::Item& item = account.items[id];
    const bool is_owed = item.is_delivered || (entry.offered_at > account.started_at &&
                                               (entry.confirmed_at != 0 || entry.is_delivered));
    if (is_owed && !item.may_be_acked && may_vanish-- == 0) fault("lost", static_cast<Id>(id));
  }
}

void Ledger::settle_totals(const Account& account, std::uint64_t sent, std::uint64_t missed) {
  const Doubts doubts = doubts_of(account);
  std::uint64_t acked = 0;
  std::uint64_t half_acked = 0;
  for (const Account::Item& item : account.items) {
    acked += item.is_acked ? 1 : 0;
    half_acked += item.may_be_acked && !item.is_acked ? 1 : 0;
  }
  // If such an ack failed, the message has come again and been acked, unless it was missed.
  const std::uint64_t least =
      account.least_before + acked + (account.is_lossy ? 0 : half_acked) + missed;
  const std::uint64_t most = account.most_before + acked + half_acked + doubts.acked + missed;
  if (sent < least || sent > most || (missed != 0 && !account.is_lossy)) {
    fault("miscounted", to_string(sent) + " were sent, but " + to_string(acked) + " acked and " +
                            to_string(missed) + " missed make " + to_string(least) + " to " +
                            to_string(most));
  }
  const bool is_told_in_full = doubts.taken == 0 && !account.may_be_told_in_part;
  if (account.told > missed || (is_told_in_full && account.told != missed)) {
    fault("untold", to_string(missed) + " were missed, and " + to_string(account.told) + " told");
  }
}

void Ledger::fault(std::string_view kind, std::string_view detail) {
  if (fault_[0] != '\0') return;
  (std::string(kind) + ": " + std::string(detail)).copy(fault_.data(), fault_.size() - 1);
}

void Ledger::fault(std::string_view kind, Id id) { fault(kind, "message " + to_string(id)); }

}  // namespace shmq::test
