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
    queue.recover();
    if (json_) {
      print(Json::object({{"name", queue.stats().name},
                          {"dead_peers", dead},
                          {"requeued", held},
                          {"cancelled", loans}})
                .text());
    } else if (dead == 0) {
      print("No dead peers.\n");
    } else {
      print(fmt::format("Cleared {}: {} requeued, {} cancelled.\n", counted(dead, "dead peer"),
                        counted(held, "message"), counted(loans, "loan")));
    }
    return kDone;
  }

  bool json_ = false;
};

const Registration<Recover> kRecover(
    {"recover", "Take back now what dead peers hold", "qtool recover jobs",
     "This is never required: the peers of a queue do the same as they use it. Nothing is taken "
     "from a live process, even a stopped one."});

}  // namespace
}  // namespace qtool
