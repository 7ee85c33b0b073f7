#include <shmq/queue.hpp>

#include "tools/common/command.hpp"
#include "tools/common/shape.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

class Create final : public Command {
  void declare(Syntax& syntax) override {
    syntax.operand("NAME", "1 to 200 of A-Z a-z 0-9 . _ -", name_);
    declare_shape(syntax);
    syntax.number("--max-peers", "open handles (default: 128, or 8 for lanes)", options_.max_peers,
                  1, 4096);
    syntax.option("--mode", "MODE", "permissions, in octal (default: 0600)",
                  [this](const std::string& word) { options_.mode = parse_mode(word); });
    syntax.text("--owner", "USER", "the owner (default: you)", options_.owner);
    syntax.text("--group", "GROUP", "the group (default: yours)", options_.group);
    syntax.text("--numa", "NODE", "a node number, local, interleave or none (default)",
                options_.numa);
    syntax.flag("--huge-pages", "put the segment on hugetlbfs", options_.huge_pages);
    syntax.flag("--lock-memory", "keep the segment out of swap", options_.lock_memory);
    syntax.number("--format-version", "the newest format to use; 2 lets release 1.1 share it",
                  options_.format_version, 1);
    syntax.flag("--if-missing", "accept an existing queue that fits the options given",
                if_missing_);
    syntax.location(options_);
  }

  void declare_shape(Syntax& syntax) {
    syntax.option("--size", "SIZE",
                  "make a sized queue: room for messages of any length up to half of this",
                  [this](const std::string& word) { shape_.size = parse_size(word); });
    syntax.option("--max-messages", "N", "with --size: the most that may wait (default: no bound)",
                  [this](const std::string& word) { shape_.max_messages = parse_count(word); });
    syntax.flag("--grow", "with --size: take memory as needed, and give it back", shape_.grow);
    syntax.flag("--topic", "with --size: every subscription gets every message", shape_.topic);
    syntax.option("--history", "N", "old messages that a new subscription gets (default: 0)",
                  [this](const std::string& word) { shape_.history = parse_count(word); });
    syntax.option("--max-subscriptions", "N", "of a topic, private ones included (default: 16)",
                  [this](const std::string& word) {
                    shape_.max_subscriptions =
                        static_cast<std::uint32_t>(parse_number(word, 1, kMostSubscriptions));
                  });
    syntax.text("--algorithm", "A",
                "one of \"qtool algorithms\" (default: scq, or log with --size)", algorithm_);
    syntax.option("--capacity", "N",
                  "without --size: messages, rounded up to a power of two (default: 1024)",
                  [this](const std::string& word) { shape_.capacity = parse_count(word); });
    syntax.option("--max-message", "SIZE", "without --size: the longest message (default: 4KiB)",
                  [this](const std::string& word) { shape_.max_message = parse_size(word); });
  }

  int run() override {
    if (!algorithm_.empty()) shape_.algorithm = algorithm_;
    shape_.require_consistent(Spelling::command_line);
    if (if_missing_) take_defaults_from_existing_queue();
    options_ = shape_.added_to(options_);
    if (if_missing_) {
      options_.access = SHMQ_ACCESS_READ;
      shmq::Queue::open_or_create(name_, options_);
    } else {
      const shmq_options options = shmq::to_c(options_);
      shmq::require_ok(shmq_create(name_.c_str(), &options, nullptr));
    }
    return kDone;
  }

  // An option that was left out is no reason to refuse the queue that is there.
  void take_defaults_from_existing_queue() {
    try {
      const shmq::Queue queue = open_queue(name_, options_, SHMQ_ACCESS_READ);
      const shmq_queue_stats stats = queue.stats();
      const bool asks_for_slots = shape_.capacity || shape_.max_message ||
                                  lower_case(shape_.algorithm.value_or("log")) != "log";
      if (stats.size == 0 && !shape_.size) {
        options_.algorithm = stats.algorithm;
        options_.capacity = stats.capacity;
        options_.max_message = stats.max_message;
      } else if (stats.size != 0 && !asks_for_slots) {
        options_.algorithm = stats.algorithm;
        options_.size = stats.size;
        options_.max_messages = stats.max_messages;
        if (shape_.topic) options_.max_subscriptions = stats.max_subscriptions;
      }
      if (options_.max_peers == 0) options_.max_peers = stats.max_peers;
    } catch (const shmq::Error& error) {
      if (error.status() != SHMQ_NOT_FOUND) throw;
    }
  }

  std::string name_;
  shmq::Options options_;
  std::string algorithm_;
  Shape shape_;
  bool if_missing_ = false;
};

const Registration<Create> kCreate(
    {"create", "Create a queue",
     "qtool create jobs --size 64M\nqtool create ticks --size 16M --topic --history 100\n"
     "qtool create frames --capacity 32 --max-message 8M",
     "With --size each message takes only the room that it needs. Without, the queue has "
     "--capacity "
     "slots of --max-message each. Unless it is to --grow, all of its memory is reserved now. It "
     "lasts until \"qtool rm\" or a reboot."});

}  // namespace
}  // namespace qtool
