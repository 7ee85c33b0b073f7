#include <algorithm>

#include "tools/common/command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

class Remove final : public Command {
  void declare(Syntax& syntax) override {
    syntax.operands("NAME", "the queues", names_);
    syntax.flag("--if-exists", "pass over a queue that does not exist", if_exists_);
    syntax.directory(directory_);
  }

  int run() override {
    int exit_status = kDone;
    for (const std::string& name : names_) {
      const shmq_status status =
          shmq_remove_in(directory_.empty() ? nullptr : directory_.c_str(), name.c_str());
      if (status == SHMQ_OK || (status == SHMQ_NOT_FOUND && if_exists_)) continue;
      report(shmq_last_error());
      exit_status = std::max(exit_status, exit_status_of(status));
    }
    return exit_status;
  }

  std::vector<std::string> names_;
  std::string directory_;
  bool if_exists_ = false;
};

const Registration<Remove> kRemove({"rm", "Remove queues, and the messages in them",
                                    "qtool rm jobs results",
                                    "Processes that have one open get an error that says so."});

}  // namespace
}  // namespace qtool
