// --subscription, for the commands that take messages from a topic or look at them.
#pragma once

#include <cstdint>
#include <shmq/queue.hpp>
#include <string>

#include "tools/common/command.hpp"

namespace qtool {

// What a command does with a topic when no subscription is named.
enum class IfUnnamed : std::uint8_t { refuse, subscribe_privately };

class SubscriptionOption {
 public:
  explicit SubscriptionOption(IfUnnamed if_unnamed = IfUnnamed::refuse) : if_unnamed_(if_unnamed) {}

  // --subscription SUB, and --lossy if a private subscription is allowed.
  void declare(Syntax& syntax);

  // Empty unless one was named.
  [[nodiscard]] const std::string& name() const { return name_; }

  // Opens a plain queue, or a topic at the subscription. Throws Failure if the queue and the
  // options do not go together. It never makes a named subscription.
  [[nodiscard]] shmq::Queue open(const std::string& queue, shmq::Options location,
                                 shmq_access access) const;

 private:
  IfUnnamed if_unnamed_;
  std::string name_;
  bool lossy_ = false;
};

// Throws UsageError unless it would do for a queue.
void require_subscription_name(const std::string& name);

// Throws Failure unless it is a topic. `alternative` ends the remedy: "or <alternative>."
void require_topic(const shmq::Queue& queue, const std::string& alternative);

// A sentence that lists the named subscriptions.
std::string describe_subscriptions(const shmq::Queue& topic);

}  // namespace qtool
