#include "tools/commands/stress/ledger.hpp"

#include <sys/mman.h>

#include <algorithm>
#include <cstring>
#include <functional>
#include <string_view>

#include "tools/common/descriptor.hpp"

namespace qtool::stress {
namespace {

constexpr std::uint32_t kEntries = 1 << 22;

}  // namespace

Ledger::Ledger(std::uint32_t producers, std::uint32_t seats)
    : producers_(producers),
      entries_each_(kEntries / producers),
      bytes_(sizeof(Common) + (seats * sizeof(Seat)) + (kEntries * sizeof(Entry))) {
  void* zeros = mmap(nullptr, bytes_, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
  if (zeros == MAP_FAILED) throw system_failure("map the ledger");
  common_ = static_cast<Common*>(zeros);
  seats_ = {reinterpret_cast<Seat*>(common_ + 1), seats};
  entries_ = reinterpret_cast<Entry*>(seats_.data() + seats);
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

bool Ledger::read(std::span<const std::byte> message, std::uint32_t deliveries, Label& label) {
  if (message.size() >= sizeof(label)) std::memcpy(&label, message.data(), sizeof(label));
  if (message.size() < sizeof(label) || label.checksum != checksum_of(message)) {
    add(Fault::torn);
    return false;
  }
  if (label.producer >= producers_ || label.number >= seats_[label.producer].drafted ||
      entry(label).sending == Sending::none) {
    add(Fault::invented);
    return false;
  }
  const bool is_unmarked =
      deliveries != 0 && entry(label).deliveries.exchange(deliveries) >= deliveries;
  if (is_unmarked || entry(label).acking == Acking::done) add(Fault::repeated);
  return true;
}

std::uint64_t Ledger::settle_round() {
  std::uint64_t sent = 0;
  for (std::uint32_t producer = 0; producer < producers_; ++producer) {
    const std::span entries(&entry({0, 0, producer, 0}), seats_[producer].drafted.exchange(0));
    for (const Entry& each : entries) {
      const bool is_finished = each.acking != Acking::no;
      if (!is_finished && each.sending != Sending::confirmed && each.deliveries == 0) continue;
      ++sent;
      if (!is_finished) add(Fault::lost);
      if (each.sending == Sending::none) add(Fault::invented);
    }
    std::memset(static_cast<void*>(entries.data()), 0, entries.size_bytes());
  }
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
