#include "tools/common/queue_command.hpp"

namespace qtool {
namespace {

class Shutdown final : public QueueCommand {
  int run() override {
    open(SHMQ_ACCESS_MAINTAIN).shutdown();
    return kDone;
  }
};

const Registration<Shutdown> kShutdown(
    {"shutdown", "End a queue's stream", "qtool shutdown jobs",
     "From now on sends fail. Receivers get the messages that remain, and finish once all are "
     "acked. It cannot be undone: remove the queue and create it again."});

}  // namespace
}  // namespace qtool
