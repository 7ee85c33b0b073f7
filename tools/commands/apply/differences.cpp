#include "tools/commands/apply/differences.hpp"

#include <grp.h>
#include <pwd.h>
#include <unistd.h>

#include <algorithm>
#include <bit>
#include <cctype>
#include <iterator>

#include "tools/common/survey.hpp"
#include "tools/common/units.hpp"

namespace qtool {
namespace {

using std::to_string;

std::uint32_t id_in(const std::string& number) {
  return static_cast<std::uint32_t>(parse_number(number));
}

std::uint32_t declared_owner(const std::string& owner, std::uint32_t actual) {
  // With none declared, a stranger's queue may still be a planted one.
  if (owner.empty()) return actual == 0 ? 0 : geteuid();
  const passwd* user = getpwnam(owner.c_str());
  return user != nullptr ? user->pw_uid : id_in(owner);
}

std::uint32_t declared_group(const std::string& name, std::uint32_t actual) {
  if (name.empty()) return actual;
  const group* entry = getgrnam(name.c_str());
  return entry != nullptr ? entry->gr_gid : id_in(name);
}

std::string declared_numa(const std::string& numa, const std::string& actual) {
  const auto is_node = [](const std::string& text) { return std::isdigit(text.front()) != 0; };
  if (numa.empty()) return "none";
  if (numa == "local" && is_node(actual)) return actual;
  return is_node(numa) ? to_string(id_in(numa)) : numa;
}

std::uint32_t declared_peers(const shmq::Options& declared) {
  if (declared.max_peers != 0) return declared.max_peers;
  return algorithm_named(declared.algorithm).default_max_peers;
}

const char* truth(bool value) { return value ? "true" : "false"; }

std::string number_or_none(std::uint64_t number) {
  return number != 0 ? to_string(number) : "none";
}

// Only what both kinds of queue have is compared.
std::vector<Difference> compare_shapes(const shmq_queue_stats& actual,
                                       const shmq::Options& declared) {
  std::vector<Difference> all{{"algorithm", actual.algorithm, declared.algorithm},
                              {"size", number_or_none(actual.size), number_or_none(declared.size)},
                              {"topic", truth(actual.topic), truth(declared.topic)}};
  if (actual.size == 0 && declared.size == 0) {
    all.push_back(
        {"capacity", to_string(actual.capacity), to_string(std::bit_ceil(declared.capacity))});
    all.push_back({"max_message", to_string(actual.max_message), to_string(declared.max_message)});
  }
  if (actual.size != 0 && declared.size != 0) {
    all.push_back({"max_messages", number_or_none(actual.max_messages),
                   number_or_none(declared.max_messages)});
    all.push_back({"grow", truth(actual.grow), truth(declared.grow)});
    // Left out, any will do: an upgrade must not make the queues that exist differ.
    if (declared.format_version != 0) {
      all.push_back(
          {"format_version", to_string(actual.format_version), to_string(declared.format_version)});
    }
  }
  if (actual.topic && declared.topic) {
    all.push_back({"history", to_string(actual.history), to_string(declared.history)});
    all.push_back({"max_subscriptions", to_string(actual.max_subscriptions),
                   to_string(max_subscriptions_of(declared))});
  }
  return all;
}

std::vector<Difference> compare_the_rest(const shmq_queue_stats& actual,
                                         const shmq::Options& declared) {
  return {
      {"max_peers", to_string(actual.max_peers), to_string(declared_peers(declared))},
      {"mode", format_mode(actual.mode), format_mode(declared.mode)},
      {"owner", user_name(actual.owner), user_name(declared_owner(declared.owner, actual.owner))},
      {"group", group_name(actual.group), group_name(declared_group(declared.group, actual.group))},
      {"numa", actual.numa, declared_numa(declared.numa, actual.numa)},
      {"huge_pages", truth(actual.huge_pages), truth(declared.huge_pages)},
      {"lock_memory", truth(actual.lock_memory), truth(declared.lock_memory)},
      {"temporary", truth(actual.temporary), truth(false)}};
}

const shmq_subscription_stats* find_named(const Subscriptions& subscriptions,
                                          const std::string& name) {
  const auto found =
      std::ranges::find_if(subscriptions, [&](const auto& each) { return each.name == name; });
  return found != subscriptions.end() ? &*found : nullptr;
}

}  // namespace

std::vector<Difference> differences(const shmq_queue_stats& actual,
                                    const Subscriptions& subscriptions,
                                    const Declaration& declared) {
  std::vector<Difference> all = compare_shapes(actual, declared.options);
  std::ranges::move(compare_the_rest(actual, declared.options), std::back_inserter(all));
  for (const auto& [name, lossy] : declared.subscriptions) {
    if (const shmq_subscription_stats* existing = find_named(subscriptions, name)) {
      all.push_back({"subscriptions." + name + ".lossy", truth(existing->lossy), truth(lossy)});
    }
  }
  std::erase_if(all, [](const Difference& each) { return each.actual == each.declared; });
  return all;
}

std::vector<DeclaredSubscription> missing_subscriptions(const Subscriptions& subscriptions,
                                                        const Declaration& declared) {
  std::vector<DeclaredSubscription> missing = declared.subscriptions;
  std::erase_if(missing,
                [&](const auto& each) { return find_named(subscriptions, each.name) != nullptr; });
  return missing;
}

}  // namespace qtool
