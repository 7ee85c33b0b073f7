// How a topic's subscriptions are shown.
#pragma once

#include <shmq/shmq.h>

#include <string>
#include <vector>

#include "tools/common/json.hpp"
#include "tools/common/text.hpp"

namespace qtool {

using Subscriptions = std::vector<shmq_subscription_stats>;

inline bool is_private(const shmq_subscription_stats& subscription) {
  return subscription.name[0] == '\0';
}

Json to_json(const Subscriptions& subscriptions);

// Those that senders wait for, as in: subscription "a" and the private subscription of process 7.
// Empty if there are none.
std::string name_those_holding_up(const Subscriptions& subscriptions);
// What to do about them.
std::string remedy_for_holding_up(const std::string& topic, const Subscriptions& subscriptions);

// A row for each subscription of any number of topics, to follow another table.
class SubscriptionTable {
 public:
  SubscriptionTable();
  void add(const std::string& topic, const Subscriptions& subscriptions);
  // Empty if there are no rows. Otherwise it begins with an empty line.
  [[nodiscard]] std::string text() const;

 private:
  Table table_;
  bool has_rows_ = false;
};

}  // namespace qtool
