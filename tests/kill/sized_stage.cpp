#include "tests/kill/sized_stage.hpp"

#include <unistd.h>

#include <algorithm>
#include <map>
#include <string>

#include "tests/kill/virtual_clock.hpp"

namespace shmq::test {
namespace {

namespace log = queues::log;
using State = Ledger::Account::State;

constexpr std::uint32_t kSizedPeers = 10;
constexpr std::uint32_t kSubscriptions = 4;

shmq_options options_for(const Scene& scene) {
  shmq_options options;
  shmq_options_init(&options);
  options.size = scene.size;
  options.max_messages = scene.max_messages;
  options.grow = scene.grows;
  options.topic = scene.is_topic;
  options.history = scene.history;
  options.max_subscriptions = scene.is_topic ? kSubscriptions : 0;
  options.format_version = scene.format_version;
  options.max_peers = kSizedPeers;
  return options;
}

// It cancels them again.
std::uint64_t count_loans(shmq_queue* queue, std::size_t length, std::size_t most = 1000) {
  std::vector<shmq_loan> loans;
  for (shmq_loan loan; loans.size() < most && shmq_reserve(queue, length, &loan, 0) == SHMQ_OK;) {
    loans.push_back(loan);
  }
  for (shmq_loan& loan : loans) shmq_cancel(queue, &loan);
  return loans.size();
}

}  // namespace

SizedStage::SizedStage(Ledger& ledger, const Scene& scene)
    : Stage(ledger, options_for(scene)), scene_(scene) {
  ledger_.begin({.usual_length = kShort, .history = scene.history, .has_roles = false});
  // A plain queue's. In a topic it is that of the handles that have no subscription.
  ledger_.end_subscribing(ledger_.begin_subscribing(nullptr, false));
}

void SizedStage::set_up() {
  make_queue();
  scene_.set_up(*this);
}

Actor& SizedStage::add_consumer(const char* subscription) {
  return *consumers_.emplace_back(&add_survivor(subscription));
}

void SizedStage::send(std::initializer_list<std::size_t> lengths) {
  for (const std::size_t length : lengths) {
    expect("set-up", "the result of a send", survivor().send(length), SHMQ_OK);
  }
}

void SizedStage::pass(std::size_t count, std::size_t length) {
  for (; count > 0; --count) {
    send({length});
    for (Actor* consumer : consumers_) consumer->drain();
  }
}

// Five of these go round a pool of 64 KiB, so whatever was freed too early is overwritten.
void SizedStage::play_round(int round, bool must_sends_succeed) {
  const auto conclude = [&](shmq_status status) {
    if (must_sends_succeed) expect("held up", "the result of a send", status, SHMQ_OK);
  };
  for (const std::size_t length : {kShort, kMostOfBlock, kOverBlock}) {
    expect_prompt([&] { conclude(survivor().send(length)); });
  }
  for (const std::size_t length : {kMovedLoan, kOverBlock}) {
    expect_prompt([&] { conclude(survivor().reserve(length)); });
    survivor().commit_newest();
  }
  for (Actor* consumer : consumers_) {
    expect_prompt([&] { consumer->acquire(round == 0 ? 2 : 8); });
    if (round != 0) consumer->ack_all();
  }
}

void SizedStage::audit(bool /*are_totals_exact*/) {
  expect_repaired();
  for (Actor& each : survivors_) {
    each.commit_newest();
    each.ack_all();
  }
  const shmq_audit slots = expect_in_order();
  if (scene_.is_topic) {
    audit_topic(slots.waiting);
  } else {
    audit_queue(slots.waiting);
  }
  const shmq_queue_stats counted = stats();
  expect("miscounted", "acked", counted.acked, counted.sent);
  expect("miscounted", "in flight and loans", counted.in_flight + counted.loans, 0);
  expect("miscounted", "bytes used", counted.bytes_used, 0);
  if (scene_.grows) audit_memory(UINT64_MAX);
  if (counted.shut_down) {
    return expect("stuck", "the result of a last receive", survivor().acquire(), SHMQ_SHUTDOWN);
  }

  // The history may lie anywhere, and this squeezes it out.
  if (scene_.history != 0) room_of(survivor().handle());
  const Room room = room_of(survivor().handle());
  const Room when_new = room_when_new();
  expect("leaked", "the longest loans that fit", room.longest, when_new.longest);
  expect("leaked", "the shortest loans that fit", room.shortest, when_new.shortest);
  if (scene_.grows) {
    // Any call gives the memory back, in time.
    VirtualClock::advance(shm::kSecond);
    count_loans(survivor().handle(), 0, 1);
    audit_memory(1);
  }
  audit_places();
  expect_in_order();
}

void SizedStage::audit_queue(std::uint64_t waiting) {
  expect("miscounted", "the depth", stats().depth, waiting);
  expect("lost", "messages drained", survivor().drain(), waiting);
  ledger_.settle(ledger_.accounts().front());
  expect("miscounted", "sent", stats().sent, ledger_.least_sent());
}

std::vector<shmq_subscription_stats> SizedStage::subscriptions() {
  std::vector<shmq_subscription_stats> all(kSubscriptions);
  std::size_t count = 0;
  expect("failed call", "the result of listing subscriptions",
         shmq_subscriptions(survivor().handle(), all.data(), all.size(), &count), SHMQ_OK);
  all.resize(count);
  return all;
}

// Only victims have private subscriptions, so none may be left.
void SizedStage::audit_topic(std::uint64_t waiting) {
  const std::vector<shmq_subscription_stats> found = subscriptions();
  for (const Ledger::Account& account : ledger_.accounts()) {
    if (account.state != State::active || account.name == nullptr) continue;
    const auto is_it = [&](const auto& each) {
      return std::string_view(each.name) == account.name;
    };
    if (std::ranges::count_if(found, is_it) != 1) ledger_.fault("lost", account.name);
  }
  const std::size_t first_reader = survivors();
  for (const shmq_subscription_stats& each : found) {
    const Ledger::Account* account = ledger_.find(each.name);
    if (account == nullptr || account->is_lossy != each.lossy) {
      return ledger_.fault("leaked", "the subscription \"" + std::string(each.name) + '"');
    }
    expect("miscounted", "in flight", each.in_flight, 0);
    expect("lost", "messages drained", add_survivor(account->name).drain(), each.depth);
    waiting -= each.depth;
  }
  expect("miscounted", "waiting messages of no subscription", waiting, 0);

  // This one tells each of its last losses.
  expect("stuck", "the result of a send", survivor().send(), SHMQ_OK);
  const std::uint64_t sent = stats().sent;
  for (std::size_t index = first_reader; index < survivors(); ++index) {
    Actor& reader = survivors_[index];
    expect("lost", "last messages", reader.drain(), 1);
    const std::uint64_t missed = shmq_missed(reader.handle());
    ledger_.settle(ledger_.account_of(reader.who()), missed);
    ledger_.settle_totals(ledger_.account_of(reader.who()), sent, missed);
  }
  expect("miscounted", "sent", sent, std::clamp(sent, ledger_.least_sent(), ledger_.most_sent()));
}

// No memory but that of the chunks that say so, and of holds, which are less than a chunk in all.
void SizedStage::audit_memory(std::uint64_t most_chunks) {
  if (mapped() == nullptr) return;
  const log::Log& log = *mapped()->log();
  const log::Layout& layout = log.layout;
  const auto chunks = static_cast<std::uint64_t>(std::ranges::count_if(
      log.chunks, [](const auto& chunk) { return chunk.get() != log::ChunkState::hole; }));
  expect("leaked", "chunks with memory", chunks, std::min(chunks, most_chunks));
  const std::uint64_t accounted = layout.pool + (chunks * layout.chunk_units * layout.unit) +
                                  (layout.end - layout.holds) +
                                  static_cast<std::uint64_t>(getpagesize());
  const std::uint64_t resident = stats().resident_bytes;
  expect("leaked", "bytes of memory", resident, std::min(resident, accounted));
}

// Every peer record and every subscription's place can be had.
void SizedStage::audit_places() {
  for (std::size_t count = subscriptions().size(); scene_.is_topic && count < kSubscriptions;
       ++count) {
    const std::string name = "spare-" + std::to_string(count);
    expect("leaked", "the result of subscribing",
           shmq_subscribe(survivor().handle(), name.c_str(), false), SHMQ_OK);
  }
  while (survivors() < kSizedPeers) add_survivor(nullptr);
}

// Two of the longest take all the room, so they show a leak of any size. The shortest show a bound.
SizedStage::Room SizedStage::room_of(shmq_queue* queue) {
  const std::uint64_t longest = count_loans(queue, shmq_max_message(queue));
  return {count_loans(queue, 0), longest};
}

SizedStage::Room SizedStage::room_when_new() {
  static std::map<const Scene*, Room> known;
  if (!known.contains(&scene_)) {
    shmq_queue* queue = nullptr;
    expect("set-up", "the result of creating", shmq_create_anonymous(&options_, &queue), SHMQ_OK);
    known[&scene_] = room_of(queue);
    shmq_close(queue);
  }
  return known[&scene_];
}

}  // namespace shmq::test
