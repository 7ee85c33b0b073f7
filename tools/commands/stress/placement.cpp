#include "tools/commands/stress/placement.hpp"

#include "bench/harness/placement.hpp"
#include "tools/common/text.hpp"

namespace qtool::stress {
namespace {

namespace bench = shmq::bench;

Syntax::Setter as_usage(const Syntax::Setter& set) {
  return [set](const std::string& word) {
    try {
      set(word);
    } catch (const bench::BadRequest& error) {
      throw UsageError(error.what());
    }
  };
}

int parse_node(const std::string& word, const std::vector<int>& nodes) {
  const auto node = static_cast<int>(parse_number(word, 0, INT32_MAX));
  bench::require_node(node, nodes);
  return node;
}

Syntax::Setter cpus_of(bench::Side& side) {
  return as_usage([&side](const std::string& word) { side = {.cpus = bench::parse_cpus(word)}; });
}

Syntax::Setter node_of(bench::Side& side) {
  return as_usage([&side](const std::string& word) {
    side = {.cpus = {}, .node = parse_node(word, bench::cpu_nodes())};
  });
}

}  // namespace

void PlacementOptions::declare(Syntax& syntax, Plan& plan) {
  syntax.option("--producer-cpus", "CPUS", "where producers run, such as 0,2-5",
                cpus_of(producers_));
  syntax.option("--consumer-cpus", "CPUS", "where consumers run", cpus_of(consumers_));
  syntax.option("--producer-node", "NODE", "run producers on this NUMA node", node_of(producers_));
  syntax.option("--consumer-node", "NODE", "run consumers on this NUMA node", node_of(consumers_));
  syntax.option("--numa", "NODE", "place the queue: a node, local, interleave or none",
                as_usage([&plan](const std::string& word) {
                  plan.options.numa = lower_case(word);
                  if (word.find_first_not_of("0123456789") == std::string::npos) {
                    parse_node(word, bench::memory_nodes());
                  }
                }));
}

void PlacementOptions::add_to(Plan& plan) const {
  if (producers_ == bench::Side{} && consumers_ == bench::Side{}) return;
  bench::Case one_of_each;
  one_of_each.producer_side = producers_;
  one_of_each.consumer_side = consumers_;
  // A process that the scheduler moves about meets more interleavings.
  one_of_each.settings.pin = false;
  const bench::Placement placement(one_of_each);
  plan.producer_cpus = placement.cpus.front();
  plan.consumer_cpus = placement.cpus.back();
}

}  // namespace qtool::stress
