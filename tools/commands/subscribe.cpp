#include "tools/common/queue_command.hpp"

namespace qtool {
namespace {

class Subscribe final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    syntax.operand("SUB", "1 to 200 of A-Z a-z 0-9 . _ -", subscription_);
    syntax.flag("--lossy", "if it falls behind it loses its oldest messages, and senders go on",
                lossy_);
  }

  int run() override {
    require_subscription_name(subscription_);
    shmq::Queue topic = open(SHMQ_ACCESS_MAINTAIN);
    require_topic(topic, "receive from this queue without one");
    topic.subscribe(subscription_, lossy_);
    return kDone;
  }

  std::string subscription_;
  bool lossy_ = false;
};

const Registration<Subscribe> kSubscribe(
    {"subscribe", "Add a named subscription to a topic",
     "qtool subscribe ticks recorder\nqtool subscribe ticks viewer --lossy",
     "From now on it gets every message, with or without consumers, until \"qtool unsubscribe\". "
     "Senders wait for it when the topic is full, unless it is lossy. Receive with \"qtool recv "
     "NAME --subscription SUB\". If it exists already, nothing changes."});

}  // namespace
}  // namespace qtool
