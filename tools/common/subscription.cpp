#include "tools/common/subscription.hpp"

#include <fmt/core.h>

#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

shmq::Queue open_named(const std::string& topic, const shmq::Options& options, shmq_access access) {
  try {
    return open_queue(topic, options, access);
  } catch (const shmq::Error& error) {
    // Look again without the subscription, to word the remedy in terms of qtool.
    shmq::Options location = options;
    location.subscription.clear();
    location.sole_receiver = false;
    const shmq::Queue queue = open_queue(topic, location, SHMQ_ACCESS_READ);
    require_topic(queue, "leave out --subscription");
    if (error.status() != SHMQ_NOT_FOUND) throw;
    throw Failure(
        fmt::format("the topic {} has no subscription {}. {}\n"
                    "Make it with: qtool subscribe {} {}",
                    quote(topic), quote(options.subscription), describe_subscriptions(queue), topic,
                    options.subscription));
  }
}

}  // namespace

void SubscriptionOption::declare(Syntax& syntax) {
  const bool may_be_private = if_unnamed_ == IfUnnamed::subscribe_privately;
  syntax.text("--subscription", "SUB",
              may_be_private ? "the subscription of a topic (default: a private one, from now on)"
                             : "the subscription, if the queue is a topic",
              name_);
  if (may_be_private) {
    syntax.flag("--lossy", "let a private subscription lose messages, so that senders never wait",
                lossy_);
  }
}

shmq::Queue SubscriptionOption::open(const std::string& queue, shmq::Options location,
                                     shmq_access access) const {
  if (!name_.empty()) {
    if (lossy_) {
      throw UsageError(
          "--lossy is for a private subscription, not with --subscription. A named one is lossy if "
          "\"qtool subscribe --lossy\" made it.");
    }
    require_subscription_name(name_);
    location.subscription = name_;
    return open_named(queue, location, access);
  }
  shmq::Queue opened = open_queue(queue, location, access);
  if (lossy_) require_topic(opened, "leave out --lossy");
  if (!opened.stats().topic) return opened;
  if (if_unnamed_ == IfUnnamed::refuse) {
    throw UsageError(
        fmt::format("{} is a topic, so this command needs --subscription SUB. {}\n"
                    "Make one with: qtool subscribe {} SUB",
                    quote(queue), describe_subscriptions(opened), queue));
  }
  opened.subscribe_privately(lossy_);
  return opened;
}

void require_subscription_name(const std::string& name) {
  if (name.find('\0') == std::string::npos &&
      shmq_validate(name.c_str(), nullptr, nullptr) != SHMQ_INVALID)
    return;
  throw UsageError(quote(name) +
                   " is not a valid name for a subscription. Use 1 to 200 of A-Z a-z 0-9 . _ -");
}

void require_topic(const shmq::Queue& queue, const std::string& alternative) {
  const shmq_queue_stats stats = queue.stats();
  if (stats.topic) return;
  throw Failure(
      fmt::format("{} is a plain queue, and only a topic has subscriptions.\n"
                  "Make a topic with \"qtool create NAME --size SIZE --topic\", or {}.",
                  quote(stats.name), alternative));
}

std::string describe_subscriptions(const shmq::Queue& topic) {
  std::string names;
  for (const shmq_subscription_stats& subscription : topic.subscriptions()) {
    if (is_private(subscription)) continue;
    names += (names.empty() ? "" : ", ") + quote(subscription.name);
  }
  return names.empty() ? "It has no named subscriptions." : "It has " + names + '.';
}

}  // namespace qtool
