#include "tools/common/command.hpp"
#include "tools/common/json.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

class Algorithms final : public Command {
  void declare(Syntax& syntax) override { syntax.json(json_); }

  int run() override {
    Json array = Json::array();
    Table table({"NAME", "ORDER", "PROGRESS", "TOPOLOGY", "SUMMARY"});
    for (std::size_t i = 0; const shmq_algorithm_info* info = shmq_algorithm(i); ++i) {
      table.add({info->name, info->order, info->progress, info->topology, info->summary});
      array.push(Json::object({{"name", info->name},
                               {"order", info->order},
                               {"progress", info->progress},
                               {"topology", info->topology},
                               {"in_place", info->in_place},
                               {"default_max_peers", info->default_max_peers},
                               {"summary", info->summary}}));
    }
    print(json_ ? array.text() : table.text());
    return kDone;
  }

  bool json_ = false;
};

const Registration<Algorithms> kAlgorithms(
    {"algorithms", "List the queue algorithms", "qtool algorithms --json",
     "The topology says how many producers (p) and consumers (c) it serves: a single one (s) or "
     "many (m)."});

}  // namespace
}  // namespace qtool
