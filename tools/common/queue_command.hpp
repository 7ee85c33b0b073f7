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

  // --sole, which applies to the ends that open_to_send() and open_to_receive() open.
  void declare_sole(Syntax& syntax, const char* help) { syntax.flag("--sole", help, is_sole_); }
  [[nodiscard]] bool is_sole() const { return is_sole_; }

  [[nodiscard]] const std::string& name() const { return name_; }
  [[nodiscard]] shmq::Queue open(shmq_access access) const { return open(name_, access); }
  // To peek. declare_own() has declared `subscription`.
  [[nodiscard]] shmq::Queue open(const SubscriptionOption& subscription, shmq_access access) const {
    return subscription.open(name_, options_, access);
  }
  // Another queue of the same folder.
  [[nodiscard]] shmq::Queue open(const std::string& other, shmq_access access) const {
    return open_queue(other, options_, access);
  }
  [[nodiscard]] shmq::Queue open_to_send(const std::string& queue) const {
    shmq::Options options = options_;
    options.sole_sender = is_sole_;
    return open_queue(queue, options, SHMQ_ACCESS_PEER);
  }
  [[nodiscard]] shmq::Queue open_to_receive(const SubscriptionOption& subscription) const {
    shmq::Options options = options_;
    options.sole_receiver = is_sole_;
    return subscription.open(name_, options, SHMQ_ACCESS_PEER);
  }

 private:
  void declare(Syntax& syntax) final {
    syntax.operand("NAME", "the queue", name_);
    declare_own(syntax);
    syntax.location(options_);
  }

  std::string name_;
  shmq::Options options_;
  bool is_sole_ = false;
};

}  // namespace qtool
