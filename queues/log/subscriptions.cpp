#include "queues/log/subscriptions.hpp"

#include <cstring>

#include "queues/log/backlog.hpp"
#include "queues/log/head.hpp"
#include "queues/log/residency.hpp"
#include "queues/log/returned_list.hpp"
#include "shm/folder.hpp"

namespace shmq::queues::log {
namespace {

using Kind = SubscriptionState::Kind;
using NameWords = std::array<std::uint64_t, std::tuple_size_v<decltype(Subscription::name)>>;

// Whether nothing is left of an ended subscription. The caller has both locks.
bool vacate(const Log& log, std::uint32_t index) {
  const Subscription& subscription = log.subscriptions[index];
  const ReturnedList returned(log, index);
  for (std::uint32_t left = log.layout.units; left > 0 && returned.discard_some();) --left;
  const Backlog backlog = backlog_of(log, index);
  return backlog.held == 0 && backlog.claimed == 0 && subscription.abandoned.get() == 0 &&
         subscription.returned() == 0;
}

// Its state goes last, so a death leaves it ended.
Subscribed start(const Log& log, std::uint32_t index, const NewSubscription& wanted) {
  const Layout& layout = log.layout;
  Subscription& subscription = log.subscriptions[index];
  NameWords name{};
  wanted.name.copy(reinterpret_cast<char*>(name.data()), sizeof(name));
  for (std::size_t i = 0; i < name.size(); ++i) subscription.name[i].set(name[i]);
  subscription.owner.set(wanted.owner);

  const Sequence next = log.tail.sequence.get();
  const std::uint64_t history =
      std::min({layout.shape.history, next, layout.bound != 0 ? layout.bound : next});
  const Sequence first = std::max(next - history, log.chain.oldest_sequence.get());
  const Head head(log, subscription);
  head.forget_place();
  for (Word64* counter :
       {&subscription.skipped, &subscription.told, &subscription.discarded, &subscription.returns,
        &subscription.retakes, &subscription.plain_until}) {
    counter->set(0);
  }
  log.extra(index).owner.give_up();
  log.extra(index).unseen_retakes.set(0);
  subscription.taken.set(first);
  subscription.passed.set(first);
  subscription.position.set(0);
  subscription.byte_base.set(log.tail.byte_base.get() + log.tail.position.get());
  ReturnedList(log, index).clear();
  Record ignored;
  if (history != 0) head.seek(ignored);

  const SubscriptionState life =
      subscription.life().next_life(wanted.owner != 0 ? Kind::owned : Kind::named, wanted.is_lossy);
  subscription.state.set(life.word());
  log.tail.allowed_until.set(0);
  return {index, life};
}

}  // namespace

void format(const Log& log) {
  log.tail.sequence.set(kFirstSequence);
  log.chain.oldest_sequence.set(kFirstSequence);
  if (log.layout.is_topic()) return;
  log.notices.subscriptions.set(1);
  start(log, 0, {});
}

std::optional<Subscribed> subscribe(const Log& log, Lock::Key key, const NewSubscription& wanted,
                                    Refusal& refusal) {
  refusal = Refusal::no_place;
  for (std::uint32_t index = 0; index < log.subscriptions.size(); ++index) {
    Subscription& subscription = log.subscriptions[index];
    if (subscription.life().is_active()) continue;
    if (!subscription.lock.try_take(key)) {
      refusal = Refusal::busy;
      continue;
    }
    const Unlocker unlocker(subscription.lock);
    if (index >= log.subscriptions_in_use()) {
      if (!Residency(log).take_holds_for(index)) {
        refusal = Refusal::no_memory;
        return {};
      }
      log.notices.subscriptions.set(index + 1);
    }
    if (vacate(log, index)) return start(log, index, wanted);
  }
  return {};
}

bool is_out_of_reach(const Log& log, Subscribed subscribed) {
  if (!log.layout.is_topic() || !subscribed.life.is_active()) return false;
  const Subscription& subscription = log.subscriptions[subscribed.index];
  if (subscribed.life.is(Kind::named)) {
    const std::string name = name_of(subscription);
    return shm::valid_name(name.c_str()) != name;
  }
  for (std::uint32_t peer = 0; peer < log.peers.size(); ++peer) {
    const ReceiverRecord& receiver = log.receivers[peer];
    if (log.subscription_of(peer) == subscribed.index &&
        receiver.lease.get() == subscription.owner.get()) {
      return false;
    }
  }
  // A handle that closes ends it first, and then gives up its record.
  return subscription.life() == subscribed.life;
}

void end_subscription(const Log& log, Subscribed subscribed) {
  // Seq_cst: pairs with the arming of a wake word, at which the caller then looks.
  log.subscriptions[subscribed.index].state.replace(subscribed.life.word(),
                                                    subscribed.life.ended().word(), seq_cst);
}

std::optional<Subscribed> find_subscription(const Log& log, std::string_view name) {
  for (std::uint32_t index = 0; index < log.subscriptions_in_use(); ++index) {
    const Subscription& subscription = log.subscriptions[index];
    const SubscriptionState life = subscription.life();
    if (life.is(Kind::named) && name_of(subscription) == name && subscription.life() == life) {
      return Subscribed{index, life};
    }
  }
  return {};
}

std::string name_of(const Subscription& subscription) {
  NameWords name;
  for (std::size_t i = 0; i < name.size(); ++i) name[i] = subscription.name[i].get();
  const auto* text = reinterpret_cast<const char*>(name.data());
  return {text, strnlen(text, sizeof(name))};
}

}  // namespace shmq::queues::log
