#include "tools/common/command.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

std::vector<std::string> row_of(const Sighting& queue) {
  if (queue.status != SHMQ_OK) {
    return {queue.name, "-", "-", "-", "-", "-", "-", "-", state_of(queue)};
  }
  const shmq_queue_stats& stats = queue.stats;
  return {queue.name,
          stats.algorithm + std::string(stats.topic ? " topic" : ""),
          std::to_string(stats.depth),
          std::to_string(stats.in_flight),
          stats.size != 0 ? format_size(stats.size) : std::to_string(stats.capacity),
          format_size(stats.max_message),
          std::to_string(stats.peers),
          format_size(stats.grow ? stats.resident_bytes : stats.segment_bytes),
          state_of(stats)};
}

class List final : public Command {
  void declare(Syntax& syntax) override {
    syntax.flag("--names", "print only the names, one on each line", names_);
    syntax.json(json_);
    syntax.location(options_);
  }

  int run() override {
    if (names_ && json_) throw UsageError("--names and --json exclude each other. Give one.");
    print(names_ ? as_names() : json_ ? survey_as_json(options_).text() : as_table());
    return kDone;
  }

  [[nodiscard]] std::string as_names() const {
    std::string lines;
    for (const std::string& name : queue_names(options_.directory)) lines += printable(name) + '\n';
    return lines;
  }

  [[nodiscard]] std::string as_table() const {
    Table table({"NAME", "ALGORITHM", ">DEPTH", ">IN FLIGHT", ">CAPACITY", ">MAX MESSAGE", ">PEERS",
                 ">MEMORY", "STATE"});
    SubscriptionTable subscriptions;
    survey(options_, [&](const Sighting& queue) {
      table.add(row_of(queue));
      subscriptions.add(queue.name, queue.subscriptions);
      // Other users' private queues are nothing to complain about.
      if (queue.status != SHMQ_OK && queue.status != SHMQ_DENIED) report(queue.error);
    });
    return table.text() + subscriptions.text();
  }

  shmq::Options options_;
  bool names_ = false;
  bool json_ = false;
};

const Registration<List> kList({"ls", "List the queues", "qtool ls",
                                "The subscriptions of topics follow in a second table. A queue "
                                "that cannot be read is listed too, with the reason."});

}  // namespace
}  // namespace qtool
