#include "tools/commands/stress/ledger.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <functional>
#include <string_view>
#include <vector>

#include "tools/common/descriptor.hpp"

namespace qtool::stress {
namespace {

constexpr std::uint32_t kReceipts = 1 << 22;
constexpr std::uint32_t kLeastEntriesEach = 64;

// How many of a round's messages one subscription has acked.
struct Acks {
  std::uint64_t done = 0;
  std::uint64_t begun = 0;  // by a consumer that died then
};

std::uint64_t excess(std::uint64_t count, std::uint64_t limit) {
  return count - std::min(count, limit);
}

}  // namespace

Ledger::Ledger(const Plan& plan)
    : plan_(plan),
      entries_each_(std::max(kReceipts / plan.subscriptions / plan.producers, kLeastEntriesEach)) {
  const std::size_t seats = plan.producers + plan.consumers;
  const std::size_t entries = std::size_t{entries_each_} * plan.producers;
  bytes_ = sizeof(Common) + (seats * sizeof(Seat)) +
           (entries * ((plan.subscriptions * sizeof(Receipt)) + sizeof(Sending)));
  void* zeros = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (zeros == MAP_FAILED) throw system_failure("map the ledger");
  common_ = static_cast<Common*>(zeros);
  seats_ = {reinterpret_cast<Seat*>(common_ + 1), seats};
  receipts_ = reinterpret_cast<Receipt*>(seats_.data() + seats);
  sendings_ = reinterpret_cast<std::atomic<Sending>*>(receipts_ + (entries * plan.subscriptions));
}

Ledger::~Ledger() { munmap(common_, bytes_); }

std::uint32_t Ledger::checksum_of(std::span<const std::byte> message) const {
  const std::string_view bytes(reinterpret_cast<const char*>(message.data()), message.size());
  const std::size_t hash = std::hash<std::string_view>()(bytes.substr(sizeof(Label::checksum)));
  return static_cast<std::uint32_t>(hash) + common_->round;
}

Label Ledger::write(std::uint32_t producer, std::span<std::byte> message) {
  Seat& seat = seats_[producer];
  // The round is ended first, so that a kill cannot come between taking the entries and saying so.
  if (seat.drafted + (2 * kLongestBatch) >= entries_each_) end_round();
  Label label{0, seat.drafted++, producer, seat.life};
  std::uint64_t noise = (std::uint64_t{producer} << 32) + label.number + 1;
  for (std::size_t at = sizeof(label); at < message.size(); at += sizeof(noise)) {
    noise *= 0x9e3779b97f4a7c15;
    std::memcpy(&message[at], &noise, std::min(sizeof(noise), message.size() - at));
  }
  std::memcpy(message.data(), &label, sizeof(label));
  label.checksum = checksum_of(message);
  std::memcpy(message.data(), &label, sizeof(label));
  return label;
}

bool Ledger::recognise(std::span<const std::byte> message, Label& label) {
  if (message.size() >= sizeof(label)) std::memcpy(&label, message.data(), sizeof(label));
  if (message.size() < sizeof(label) || label.checksum != checksum_of(message)) {
    add(Fault::torn);
    return false;
  }
  if (label.producer >= plan_.producers || label.number >= seats_[label.producer].drafted ||
      sending(label) == Sending::none) {
    add(Fault::invented);
    return false;
  }
  return true;
}

bool Ledger::read(std::uint32_t subscription, std::span<const std::byte> message,
                  std::uint32_t deliveries, Label& label) {
  if (!recognise(message, label)) return false;
  Receipt& receipt = receipts(label)[subscription];
  const std::uint32_t before = deliveries != 0 ? receipt.deliveries.exchange(deliveries) : 0;
  const bool is_unmarked = deliveries != 0 && before >= deliveries;
  if (before == 0 && deliveries > 1) ++common_->charged;
  if (is_unmarked || receipt.acking == Acking::done) add(Fault::repeated);
  return true;
}

std::uint64_t Ledger::settle_round(std::uint64_t counted, std::span<const std::uint64_t> missed) {
  std::uint64_t sent = 0;
  std::uint64_t doubtful = 0;
  std::vector<Acks> acks(plan_.subscriptions);
  for (Label label{}; label.producer < plan_.producers; ++label.producer) {
    const std::uint32_t drafted = seats_[label.producer].drafted.exchange(0);
    for (label.number = 0; label.number < drafted; ++label.number) {
      const std::span<Receipt> all = receipts(label);
      bool is_seen = false;
      for (std::size_t index = 0; index < all.size(); ++index) {
        const Acking acking = all[index].acking;
        is_seen = is_seen || acking != Acking::no || all[index].deliveries != 0;
        acks[index].done += acking == Acking::done ? 1 : 0;
        acks[index].begun += acking == Acking::begun ? 1 : 0;
      }
      const Sending state = sending(label).exchange(Sending::none);
      sent += is_seen || state == Sending::confirmed ? 1 : 0;
      doubtful += !is_seen && state == Sending::offered ? 1 : 0;
      if (is_seen && state == Sending::none) add(Fault::invented);
      std::memset(static_cast<void*>(all.data()), 0, all.size_bytes());
    }
  }
  if (plan_.options.topic) {
    add(Fault::miscounted, excess(sent, counted) + excess(counted, sent + doubtful));
    sent = std::clamp(counted, sent, sent + doubtful);
  }
  for (std::uint32_t index = 0; index < acks.size(); ++index) {
    const std::uint64_t excused = plan_.is_lossy(index) ? missed[index] : 0;
    add(Fault::lost, excess(sent, acks[index].done + acks[index].begun + excused));
    add(Fault::miscounted, excess(acks[index].done + missed[index], sent));
  }
  add(Fault::overcharged, excess(common_->charged.exchange(0), common_->excused.exchange(0)));
  ++common_->round;
  common_->is_round_over = false;
  return sent;
}

std::uint64_t Ledger::all_faults() const {
  std::uint64_t sum = 0;
  for (const auto& count : common_->faults) sum += count;
  return sum;
}

}  // namespace qtool::stress
