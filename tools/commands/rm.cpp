#include <fmt/core.h>
#include <sys/stat.h>
#include <unistd.h>

#include <algorithm>

#include "tools/common/command.hpp"
#include "tools/common/survey.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

// Why it is not empty. For a topic, the counts are the highest among its subscriptions.
std::string contents_of(const shmq_queue_stats& stats) {
  if (stats.depth + stats.in_flight > 0) return counted(stats.depth + stats.in_flight, "message");
  return stats.history > 0 && stats.sent > 0 ? "history" : "";
}

// The rules of unlink(2).
bool may_delete(const shmq_queue_stats& stats) {
  const std::string path = stats.path;
  const std::string folder = path.substr(0, path.rfind('/') + 1);
  struct stat status{};
  if (stat(folder.c_str(), &status) != 0 || eaccess(folder.c_str(), W_OK | X_OK) != 0) return false;
  const uid_t user = geteuid();
  return (status.st_mode & S_ISVTX) == 0 || user == 0 || user == stats.owner ||
         user == status.st_uid;
}

// Returns why the queue must stay. If there is no reason, it has been shut down, so that no send
// can succeed between this decision and the removal.
std::string seal_if_unused(shmq::Queue queue) {
  shmq_queue_stats stats = queue.stats();
  if (stats.peers == 0 && stats.dead_peers > 0) {
    queue.recover();
    stats = queue.stats();
  }
  if (stats.peers > 0) return "it has " + counted(stats.peers, "peer");
  if (!contents_of(stats).empty()) return "it has " + contents_of(stats);
  if (!may_delete(stats))
    throw shmq::Error(SHMQ_DENIED,
                      fmt::format("cannot remove {}: you may not delete {}. Run this as its owner.",
                                  quote(stats.name), quote(stats.path)));

  queue.shutdown();
  if (queue.stats().peers > 0) {
    // One has just come, and may be inside a send. A check waits for every call to end.
    shmq_audit audit;
    shmq::require_ok(shmq_check(queue.handle(), &audit));
  }
  stats = queue.stats();
  if (contents_of(stats).empty()) return "";
  throw Failure(fmt::format(
      "a message came to {} just as it was being removed. It stays, but its stream has ended.\n"
      "Receive its messages, or save them with \"qtool move\", and then create it anew.",
      quote(stats.name)));
}

class Remove final : public Command {
  void declare(Syntax& syntax) override {
    syntax.operands("NAME", "the queues; with --unused, none means all", names_, Need::optional);
    syntax.flag("--if-exists", "pass over a queue that does not exist", if_exists_);
    syntax.flag("--unused", "only those that are empty and have no peers; prints their names",
                unused_);
    syntax.directory(options_.directory);
  }

  int run() override {
    if (names_.empty() && !unused_) {
      throw UsageError(
          "NAME is missing. Name a queue, or give --unused.\nSee \"qtool rm --help\".");
    }
    int exit_status = kDone;
    for (const std::string& name : is_sweep() ? queue_names(options_.directory) : names_) {
      try {
        remove(name);
      } catch (const shmq::Error& error) {
        if (passes_over(error.status())) continue;
        report(error.what());
        exit_status = std::max(exit_status, exit_status_of(error.status()));
      } catch (const Failure& failure) {
        report(failure.what());
        exit_status = std::max(exit_status, failure.exit_status());
      }
    }
    return exit_status;
  }

  void remove(const std::string& name) const {
    if (!unused_) return shmq::Queue::remove(name, options_.directory);
    const std::string reason = seal_if_unused(open_queue(name, options_, SHMQ_ACCESS_MAINTAIN));
    if (reason.empty()) {
      shmq::Queue::remove(name, options_.directory);
      print(name + '\n');
    } else if (!is_sweep()) {
      report(fmt::format("{} stays, since {}.", quote(name), reason));
    }
  }

  [[nodiscard]] bool is_sweep() const { return names_.empty(); }

  // A shared folder has queues of other users, and files that cannot be told to be empty.
  [[nodiscard]] bool passes_over(shmq_status status) const {
    if (status == SHMQ_NOT_FOUND || status == SHMQ_REMOVED) return if_exists_ || is_sweep();
    return is_sweep() &&
           (status == SHMQ_DENIED || status == SHMQ_CORRUPT || status == SHMQ_UNSUPPORTED);
  }

  std::vector<std::string> names_;
  shmq::Options options_;
  bool if_exists_ = false;
  bool unused_ = false;
};

const Registration<Remove> kRemove({"rm", "Remove queues, and the messages in them",
                                    "qtool rm jobs results\nqtool rm --unused",
                                    "Processes that have one open get an error that says so."});

}  // namespace
}  // namespace qtool
