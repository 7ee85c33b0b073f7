// One run of work's command.
#pragma once

#include <sys/types.h>

#include <cstddef>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>
#include <vector>

#include "tools/common/descriptor.hpp"

namespace qtool {

struct Program {
  std::string path;
  std::vector<std::string> arguments;
  // If set, standard output is collected, and more than this is a failure.
  std::optional<std::size_t> max_output;
};

// Searches $PATH as a shell would. Throws Failure if there is nothing to run.
std::string find_executable(const std::string& name);

// It leads a process group, which is killed when the command ends, when this object goes, and when
// this process dies in any way.
class Process {
 public:
  // Throws Failure if the command cannot be started.
  Process(const Program& program, std::string_view input, std::uint32_t deliveries);
  Process(const Process&) = delete;
  Process& operator=(const Process&) = delete;
  ~Process();

  // Collects output, and tells whether the command has ended. It never waits. Call it after SIGCHLD
  // and when output_descriptor(), which may be -1, is readable.
  [[nodiscard]] bool advance();
  [[nodiscard]] int output_descriptor() const { return output_pipe_.get(); }

  // Once it has ended: how it failed, as in "exited with status 3". Empty if it did not.
  [[nodiscard]] const std::string& failure() const { return failure_; }
  [[nodiscard]] std::string take_output() { return std::move(output_); }

 private:
  struct Pipe {
    Pipe();
    Descriptor reader;
    Descriptor writer;
  };

  void collect_output();
  int end_group();

  // Both ends stay in this process. Each is set to have the kernel send SIGKILL to the group when
  // the other is closed, which reaches the command's children too, as PR_SET_PDEATHSIG does not.
  Pipe lifeline_;
  Descriptor output_pipe_;
  std::size_t max_output_;
  pid_t pid_ = 0;
  std::string output_;
  std::string failure_;
};

}  // namespace qtool
