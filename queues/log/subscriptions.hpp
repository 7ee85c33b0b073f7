// Making, finding and ending subscriptions.
#pragma once

#include <optional>
#include <string>
#include <string_view>

#include "queues/log/log.hpp"

namespace shmq::queues::log {

// One life of one subscription.
struct Subscribed {
  std::uint32_t index;
  SubscriptionState life;
};

// A plain queue's.
inline constexpr Subscribed kOnlySubscription{
    0, SubscriptionState(0).next_life(SubscriptionState::Kind::named, false)};

struct NewSubscription {
  std::string_view name;  // empty for a private one
  std::uint64_t owner;    // the lease of a private one's handle, else 0
  bool is_lossy;
};

enum class Refusal : std::uint8_t {
  no_place,
  no_memory,
  busy,  // somebody has the lock of a place that may be free
};

// Makes an empty log of zeroed bytes.
void format(const Log& log);

// The caller has the tail's lock, with `key`.
std::optional<Subscribed> subscribe(const Log& log, Lock::Key key, const NewSubscription& wanted,
                                    Refusal& refusal);

// Whether damage has left it with no name or handle by which anyone could drain or remove it. The
// caller has the tail's lock.
bool is_out_of_reach(const Log& log, Subscribed subscribed);

// The rest need no lock.

// An ended one is like a lossy one that nobody reads, so its messages go as senders need the room.
void end_subscription(const Log& log, Subscribed subscribed);
std::optional<Subscribed> find_subscription(const Log& log, std::string_view name);
// It may be torn unless the subscription has the same life afterwards.
std::string name_of(const Subscription& subscription);

}  // namespace shmq::queues::log
