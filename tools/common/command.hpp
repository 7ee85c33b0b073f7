// A command is one file, which registers itself:
//
//   class Greet final : public Command {
//     void declare(Syntax& syntax) override { syntax.operand("NAME", "whom to greet", name_); }
//     int run() override { print("hello " + printable(name_) + "\n"); return kDone; }
//     std::string name_;
//   };
//   const Registration<Greet> kGreet({"greet", "Say hello", "qtool greet world"});
#pragma once

#include <chrono>
#include <concepts>
#include <cstdint>
#include <functional>
#include <limits>
#include <memory>
#include <shmq/options.hpp>
#include <string>
#include <string_view>
#include <type_traits>
#include <vector>

#include "tools/common/exit.hpp"
#include "tools/common/units.hpp"

namespace qtool {

enum class Need : std::uint8_t { required, optional };

// What a command accepts. An option that is absent leaves its variable as it was.
class Syntax {
 public:
  // Throws UsageError for a bad value. The option's name is put in front of the text.
  using Setter = std::function<void(const std::string&)>;

  struct Option {
    std::string name;        // "--capacity"
    std::string value_name;  // "N"; empty for a flag
    std::string help;
    Setter set;  // called for each occurrence, in order
  };
  struct Operand {
    std::string name;
    std::string help;
    Setter set;
    Need need;
    bool repeats;
    bool after_dashes;
  };

  void operand(const char* name, const char* help, std::string& value, Need need = Need::required);
  void operands(const char* name, const char* help, std::vector<std::string>& values,
                Need need = Need::required);
  // Everything after "--", untouched.
  void command_line(const char* name, const char* help, std::vector<std::string>& words);

  void option(const char* name, const char* value_name, const char* help, Setter set);
  void flag(const char* name, const char* help, bool& value);
  void text(const char* name, const char* value_name, const char* help, std::string& value);
  void size(const char* name, const char* help, std::uint64_t& bytes);
  void time(const char* name, const char* help, std::chrono::nanoseconds& value);
  // Calls `add` with each item of "a,b,c".
  void list(const char* name, const char* value_name, const char* help, const Setter& add);
  template <std::integral T>
  void number(const char* name, const char* help, T& value, std::type_identity_t<T> min = 0,
              std::type_identity_t<T> max = std::numeric_limits<T>::max()) {
    option(name, "N", help, [&value, min, max](const std::string& word) {
      value = static_cast<T>(
          parse_number(word, static_cast<std::uint64_t>(min), static_cast<std::uint64_t>(max)));
    });
  }

  void json(bool& value);                  // --json
  void directory(std::string& directory);  // --dir
  void location(shmq::Options& options);   // --dir and --allow-untrusted

  [[nodiscard]] const std::vector<Option>& all_options() const { return options_; }
  [[nodiscard]] const std::vector<Operand>& all_operands() const { return operands_; }

 private:
  std::vector<Option> options_;
  std::vector<Operand> operands_;
};

class Command {
 public:
  virtual ~Command() = default;
  virtual void declare(Syntax& syntax) = 0;
  // The exit status. exit.hpp says what it may throw.
  virtual int run() = 0;
};

struct CommandInfo {
  const char* name;
  const char* summary;       // one line, with no full stop
  const char* example;       // one or more lines
  const char* details = "";  // a paragraph for --help
  std::unique_ptr<Command> (*make)() = nullptr;
};

// Sorted by name.
const std::vector<CommandInfo>& all_commands();
void register_command(const CommandInfo& info);

template <class C>
struct Registration {
  explicit Registration(CommandInfo info) noexcept {
    info.make = []() -> std::unique_ptr<Command> { return std::make_unique<C>(); };
    register_command(info);
  }
};

}  // namespace qtool
