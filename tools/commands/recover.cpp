#include <fmt/core.h>

#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

class Recover final : public QueueCommand {
  void declare_own(Syntax& syntax) override { syntax.json(json_); }

  int run() override {
    shmq::Queue queue = open(SHMQ_ACCESS_MAINTAIN);
    std::uint64_t dead = 0;
    std::uint64_t held = 0;
    std::uint64_t loans = 0;
    for (const shmq_peer_stats& peer : queue.peers()) {
      if (peer.alive) continue;
      ++dead;
      held += peer.held;
      loans += peer.loans;
    }
    const std::uint64_t recoveries = queue.stats().recoveries;
    queue.recover();
    const shmq_queue_stats stats = queue.stats();
    const bool rebuilt = stats.recoveries != recoveries;
    if (json_) {
      print(Json::object({{"name", stats.name},
                          {"dead_peers", dead},
                          {"requeued", held},
                          {"cancelled", loans},
                          {"rebuilt", rebuilt}})
                .text());
    } else if (dead == 0) {
      print(rebuilt ? "No dead peers. Rebuilt the queue from its slots.\n"
                    : "Nothing to repair.\n");
    } else {
      print(fmt::format("Cleared {}: {} requeued, {} cancelled.\n", counted(dead, "dead peer"),
                        counted(held, "message"), counted(loans, "loan")));
    }
    return kDone;
  }

  bool json_ = false;
};

const Registration<Recover> kRecover(
    {"recover", "Take back what dead peers hold, and repair now", "qtool recover jobs",
     "This is never required: the peers of a queue do the same as they use it. Nothing is taken "
     "from a live process, even a stopped one. It also repairs what \"qtool check\" has found."});

}  // namespace
}  // namespace qtool
