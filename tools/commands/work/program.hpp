// The command that work runs, and how it gets a message.
#pragma once

#include <cstdint>
#include <string>
#include <string_view>
#include <vector>

namespace qtool {

struct Program {
  enum class Passing : std::uint8_t { input, input_with_newline, last_argument, in_placeholder };

  [[nodiscard]] bool takes_argument() const {
    return passing == Passing::last_argument || passing == Passing::in_placeholder;
  }
  // Throws UnfitMessage.
  [[nodiscard]] std::vector<std::string> arguments_for(std::string_view message) const;

  std::string path;
  std::vector<std::string> arguments;  // the first is its name
  Passing passing = Passing::input;
  std::string placeholder{};
};

// The message cannot be given to the command. `reason` reads as in "was not run, since ...".
struct UnfitMessage {
  std::string reason;
};

// Searches $PATH as a shell would. Throws Failure if there is nothing to run.
std::string find_executable(const std::string& name);

}  // namespace qtool
