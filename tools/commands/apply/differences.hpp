// How a queue differs from its declaration.
#pragma once

#include <string>
#include <vector>

#include "tools/commands/apply/declarations.hpp"
#include "tools/common/subscription_report.hpp"

namespace qtool {

struct Difference {
  std::string key;
  std::string actual;
  std::string declared;
};

// `declared` is valid, and its algorithm and numa are in lower case.
// A subscription that only one of the two has is no difference.
std::vector<Difference> differences(const shmq_queue_stats& actual,
                                    const Subscriptions& subscriptions,
                                    const Declaration& declared);

// The declared ones that are not among `subscriptions`.
std::vector<DeclaredSubscription> missing_subscriptions(const Subscriptions& subscriptions,
                                                        const Declaration& declared);

}  // namespace qtool
