#include <fmt/core.h>

#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

class Unsubscribe final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    syntax.operand("SUB", "the subscription", subscription_);
    syntax.flag("--if-exists", "pass over a subscription that does not exist", if_exists_);
  }

  int run() override {
    require_subscription_name(subscription_);
    const shmq::Queue topic = open(SHMQ_ACCESS_MAINTAIN);
    require_topic(topic, "remove this queue with \"qtool rm\"");
    const shmq_status status = shmq_unsubscribe(topic.handle(), subscription_.c_str());
    if (status != SHMQ_NOT_FOUND) {
      shmq::require_ok(status);
    } else if (!if_exists_) {
      throw Failure(fmt::format("the topic {} has no subscription {}. {}", quote(name()),
                                quote(subscription_), describe_subscriptions(topic)));
    }
    return kDone;
  }

  std::string subscription_;
  bool if_exists_ = false;
};

const Registration<Unsubscribe> kUnsubscribe(
    {"unsubscribe", "Remove a subscription, and the messages that wait in it",
     "qtool unsubscribe ticks recorder",
     "Its consumers may finish the messages in hand, and then get an error that says so."});

}  // namespace
}  // namespace qtool
