#include "tools/commands/stress/workers.hpp"

#include <algorithm>
#include <bit>
#include <thread>

namespace qtool::stress {
namespace {

constexpr std::size_t kBatch = Ledger::kLongestBatch;

bool went_through(shmq_status status) {
  if (status == SHMQ_FULL || status == SHMQ_EMPTY || status == SHMQ_INTERRUPTED) return false;
  shmq::require_ok(status);
  return true;
}

// In the log, what a poll had not come to at a stop or a death may have been passed by another
// consumer, which the ledger cannot tell from a fault.
bool may_be_passed(const Plan& plan) {
  const bool has_company = plan.consumers > plan.subscriptions || plan.kills != 0;
  return std::string_view(plan.algorithm->name) == "log" && has_company && !plan.has_sole_receivers;
}

}  // namespace

Producer::Producer(shmq::Queue& queue, const Plan& plan, Ledger& ledger, std::uint32_t seat,
                   Random& random)
    : queue_(queue), plan_(plan), ledger_(ledger), seat_(seat), random_(random) {}

void Producer::take_turn() {
  const auto choice = random_() % 4;
  if (choice == 0) return send_loan();
  send_copies(choice == 1 ? 1 + (random_() % kBatch) : 1);
}

std::size_t Producer::random_size() {
  constexpr std::uint64_t kShort = 512;
  std::uint64_t lengths = plan_.longest_message - sizeof(Label) + 1;
  // In a sized queue most are short, and the others are spread over all orders of magnitude.
  if (plan_.options.size != 0) {
    lengths = random_() % 8 != 0
                  ? std::min(lengths, kShort)
                  : lengths >> (random_() % std::max<std::uint64_t>(std::bit_width(lengths), 1));
  }
  return sizeof(Label) + (random_() % lengths);
}

void Producer::send_copies(std::size_t count) {
  std::array<Label, kBatch> labels{};
  std::array<iovec, kBatch> batch{};
  for (std::size_t i = 0; i < count; ++i) {
    drafts_[i].resize(random_size());
    labels[i] = ledger_.write(seat_, drafts_[i]);
    batch[i] = {drafts_[i].data(), drafts_[i].size()};
    ledger_.offer(labels[i]);
  }
  std::size_t sent = 1;
  const shmq_status status =
      count == 1 ? shmq_send(queue_.handle(), batch[0].iov_base, batch[0].iov_len, kWorkerTimeout)
                 : shmq_send_batch(queue_.handle(), batch.data(), count, &sent, kWorkerTimeout);
  if (!went_through(status)) sent = 0;
  for (std::size_t i = 0; i < sent; ++i) ledger_.confirm(labels[i]);
  for (std::size_t i = sent; i < count; ++i) ledger_.withdraw(labels[i]);
}

void Producer::send_loan() {
  shmq_loan loan;
  if (!went_through(shmq_reserve(queue_.handle(), random_size(), &loan, kWorkerTimeout))) return;
  const std::size_t size = random_() % 4 == 0 ? std::min(loan.size, random_size()) : loan.size;
  const Label label = ledger_.write(seat_, {static_cast<std::byte*>(loan.data), size});
  if (random_() % 16 == 0) return shmq::require_ok(shmq_cancel(queue_.handle(), &loan));
  ledger_.offer(label);
  shmq::require_ok(shmq_commit(queue_.handle(), &loan, size));
  ledger_.confirm(label);
}

Consumer::Consumer(shmq::Queue& queue, const Plan& plan, Ledger& ledger, std::uint32_t seat,
                   Random& random, bool is_mortal)
    : queue_(queue),
      plan_(plan),
      ledger_(ledger),
      seat_(ledger.seats()[seat]),
      random_(random),
      subscription_(plan.subscription_of(seat)),
      // Then rounds take turns: one polls runs, and the next checks the order.
      polls_runs_(!may_be_passed(plan) || (plan.seed + ledger.round()) % 2 == 1),
      order_(may_be_passed(plan) && polls_runs_ ? "relaxed" : plan.algorithm->order),
      buffer_(is_mortal ? 0 : plan.longest_message),
      latest_(plan.producers) {}

bool Consumer::take_turn(std::int64_t timeout) {
  const auto choice = random_() % 6;
  if (choice >= 4) return poll(timeout, false);
  if (choice == 0 && !buffer_.empty()) return receive_copy(timeout);
  std::array<shmq_message, kBatch> messages;
  std::size_t got = 1;
  seat_.at_stake = choice == 1 ? kBatch : 1;
  if (!went_through(
          choice == 1 ? shmq_acquire_batch(queue_.handle(), messages.data(), kBatch, &got, timeout)
                      : shmq_acquire(queue_.handle(), messages.data(), timeout))) {
    seat_.at_stake = 0;
    return false;
  }
  // Meanwhile senders overtake a lossy subscription, or make the queue grow.
  if (timeout != 0 && (plan_.is_lossy(subscription_) || plan_.options.grow) &&
      random_() % 1024 == 0) {
    std::this_thread::sleep_for(std::chrono::milliseconds(random_() % 20));
  }
  std::array<Label, kBatch> labels{};
  std::size_t known = 0;
  for (const shmq_message& message : std::span(messages.data(), got)) {
    if (read(message, labels[known])) ++known;
  }
  seat_.at_stake = 0;
  if (known == got && random_() % 256 == 0) {
    shmq::require_ok(shmq_requeue(queue_.handle(), &messages[--got]));
    --known;
  }
  for (std::size_t i = 0; i < known; ++i) ledger_.begin_ack(subscription_, labels[i]);
  shmq::require_ok(got == 1 ? shmq_ack(queue_.handle(), messages.data())
                            : shmq_ack_batch(queue_.handle(), messages.data(), got));
  for (std::size_t i = 0; i < known; ++i) ledger_.end_ack(subscription_, labels[i]);
  seat_.acked += got;
  return true;
}

void Consumer::die_in_visit() { poll(kWorkerTimeout, true); }

bool Consumer::read(const shmq_message& message, Label& label) {
  const std::span bytes(static_cast<const std::byte*>(message.data), message.size);
  if (!ledger_.read(subscription_, bytes, message.deliveries, label)) return false;
  if (message.deliveries == 1) {
    check_order(label);
  } else {
    ++seat_.redelivered;
  }
  return true;
}

bool Consumer::receive_copy(std::int64_t timeout) {
  std::size_t size = 0;
  if (!went_through(
          shmq_receive(queue_.handle(), buffer_.data(), buffer_.size(), &size, timeout))) {
    return false;
  }
  if (Label label{}; ledger_.read(subscription_, {buffer_.data(), size}, 0, label))
    ledger_.end_ack(subscription_, label);
  ++seat_.acked;
  return true;
}

void Consumer::check_order(Label label) {
  Label& latest = latest_[label.producer];
  // To the queue, a producer's successor is another producer.
  const bool is_ordered = order_ == "fifo" || (order_ != "relaxed" && label.life == latest.life);
  if (is_ordered && label.number < latest.number) ledger_.add(Fault::out_of_order);
  latest = label;
}

void visit_topic(const std::string& name, const Plan& plan, Ledger& ledger, Random& random) {
  shmq::Options options = plan.options;
  options.lossy = random() % 2 == 0;
  try {
    const shmq::Queue topic = shmq::Queue::open(name, options);
    std::uint64_t previous = 0;
    shmq_message message;
    for (auto left = random() % 64;
         went_through(shmq_acquire(topic.handle(), &message, kWorkerTimeout)); --left) {
      Label label{};
      if (!ledger.recognise({static_cast<const std::byte*>(message.data), message.size}, label)) {
        return;
      }
      const std::uint64_t due = previous + 1 + (options.lossy ? message.missed : 0);
      if (previous != 0 && message.sequence != due) {
        ledger.add(message.sequence > due ? Fault::lost : Fault::miscounted);
      }
      previous = message.sequence;
      if (left == 0) return;
      shmq::require_ok(shmq_ack(topic.handle(), &message));
    }
  } catch (const shmq::Error& error) {
    // The dead may still have all the records, or all the places for subscriptions.
    if (error.status() != SHMQ_TOO_MANY_PEERS) throw;
  }
}

}  // namespace qtool::stress
