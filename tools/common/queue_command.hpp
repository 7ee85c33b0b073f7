// The base of the commands that act on one existing queue.
#pragma once

#include <string>

#include "tools/common/command.hpp"
#include "tools/common/subscription.hpp"
#include "tools/common/survey.hpp"

namespace qtool {

class QueueCommand : public Command {
 protected:
  // What it accepts beside NAME and the queue's location.
  virtual void declare_own(Syntax& /*syntax*/) {}

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] shmq::Queue open(shmq_access access) const { return open(name_, access); }
  // To receive or peek. declare_own() has declared `subscription`.
  [[nodiscard]] shmq::Queue open(const SubscriptionOption& subscription, shmq_access access) const {
    return subscription.open(name_, options_, access);
  }
  // Another queue of the same folder.
  [[nodiscard]] shmq::Queue open(const std::string& other, shmq_access access) const {
    return open_queue(other, options_, access);
  }

 private:
  void declare(Syntax& syntax) final {
    syntax.operand("NAME", "the queue", name_);
    declare_own(syntax);
    syntax.location(options_);
  }

  std::string name_;
  shmq::Options options_;
};

}  // namespace qtool
