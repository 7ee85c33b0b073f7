#include <optional>
#include <shmq/queue.hpp>

#include "tools/common/command.hpp"
#include "tools/common/survey.hpp"

namespace qtool {
namespace {

class Create final : public Command {
  void declare(Syntax& syntax) override {
    syntax.operand("NAME", "1 to 200 of A-Z a-z 0-9 . _ -", name_);
    syntax.text("--algorithm", "A", "one of \"qtool algorithms\" (default: scq)", algorithm_);
    syntax.option("--capacity", "N", "messages, rounded up to a power of two (default: 1024)",
                  [this](const std::string& word) { capacity_ = parse_count(word); });
    syntax.option("--max-message", "SIZE", "the longest message (default: 4KiB)",
                  [this](const std::string& word) { max_message_ = parse_size(word); });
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
    syntax.flag("--if-missing", "accept an existing queue that fits the options given",
                if_missing_);
    syntax.location(options_);
  }

  int run() override {
    if (if_missing_) take_defaults_from_existing_queue();
    if (!algorithm_.empty()) options_.algorithm = algorithm_;
    options_.capacity = capacity_.value_or(options_.capacity);
    options_.max_message = max_message_.value_or(options_.max_message);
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
      options_.algorithm = stats.algorithm;
      options_.capacity = stats.capacity;
      options_.max_message = stats.max_message;
      if (options_.max_peers == 0) options_.max_peers = stats.max_peers;
    } catch (const shmq::Error& error) {
      if (error.status() != SHMQ_NOT_FOUND) throw;
    }
  }

  std::string name_;
  shmq::Options options_;
  std::string algorithm_;
  std::optional<std::uint64_t> capacity_;
  std::optional<std::uint64_t> max_message_;
  bool if_missing_ = false;
};

const Registration<Create> kCreate(
    {"create", "Create a queue", "qtool create jobs --capacity 4096 --max-message 64KiB",
     "All of its memory is reserved now. It lasts until \"qtool rm\" or a reboot."});

}  // namespace
}  // namespace qtool
