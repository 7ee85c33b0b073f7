#include "tools/common/subscription_report.hpp"

#include <fmt/core.h>

#include <algorithm>

namespace qtool {
namespace {

const char* state_of(const shmq_subscription_stats& subscription) {
  if (subscription.holding_up) return "holding up";
  return subscription.lossy ? "lossy" : "lossless";
}

}  // namespace

Json to_json(const Subscriptions& subscriptions) {
  Json list = Json::array();
  for (const shmq_subscription_stats& subscription : subscriptions) {
    list.push(Json::object({{"name", subscription.name},
                            {"lossy", subscription.lossy},
                            {"depth", subscription.depth},
                            {"in_flight", subscription.in_flight},
                            {"missed", subscription.missed},
                            {"bytes_used", subscription.bytes_used},
                            {"consumers", subscription.consumers},
                            {"holding_up", subscription.holding_up},
                            {"private", is_private(subscription)},
                            {"pid", subscription.pid},
                            {"index", subscription.index}}));
  }
  return list;
}

std::string name_those_holding_up(const Subscriptions& subscriptions) {
  std::string names;
  for (const shmq_subscription_stats& subscription : subscriptions) {
    if (!subscription.holding_up) continue;
    names += names.empty() ? "" : " and ";
    names += is_private(subscription)
                 ? fmt::format("the private subscription of process {}", subscription.pid)
                 : "subscription " + quote(subscription.name);
  }
  return names;
}

std::string remedy_for_holding_up(const std::string& topic, const Subscriptions& subscriptions) {
  const auto first = std::ranges::find(subscriptions, true, &shmq_subscription_stats::holding_up);
  if (first == subscriptions.end()) return {};
  if (is_private(*first)) return "If that process is stopped, continue it or end it.";
  return fmt::format(
      "Receive from it (qtool recv {0} --subscription {1}), or drop it (qtool unsubscribe {0} "
      "{1}).",
      topic, escaped(first->name));
}

SubscriptionTable::SubscriptionTable()
    : table_({"TOPIC", "SUBSCRIPTION", ">DEPTH", ">IN FLIGHT", ">MISSED", ">CONSUMERS", "STATE"}) {}

void SubscriptionTable::add(const std::string& topic, const Subscriptions& subscriptions) {
  for (const shmq_subscription_stats& subscription : subscriptions) {
    table_.add({topic,
                is_private(subscription) ? fmt::format("(pid:{})", subscription.pid)
                                         : escaped(subscription.name),
                std::to_string(subscription.depth), std::to_string(subscription.in_flight),
                std::to_string(subscription.missed), std::to_string(subscription.consumers),
                state_of(subscription)});
    has_rows_ = true;
  }
}

std::string SubscriptionTable::text() const { return has_rows_ ? '\n' + table_.text() : ""; }

}  // namespace qtool
