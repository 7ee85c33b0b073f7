// One of work's --jobs places, which has one message at a time.
#pragma once

#include <chrono>
#include <cstdint>
#include <optional>
#include <string>
#include <string_view>

#include "tools/commands/work/console.hpp"
#include "tools/commands/work/events.hpp"
#include "tools/commands/work/processes/supervisor.hpp"
#include "tools/commands/work/program.hpp"

namespace qtool {

// How long a wait lasts before work says what it is for.
inline constexpr std::chrono::seconds kLongWait{2};
// After a stop signal: how long work still waits for anything but a running command.
inline constexpr std::chrono::seconds kStopGrace{2};

struct Verdict {
  enum class Kind : std::uint8_t {
    done,       // `text` is the result
    failed,     // `text` says how, as in "exited with status 3"
    too_long,   // the result is above max_result
    blameless,  // it failed, as `text` says, for a reason that is not the message's
    abandoned,  // work was told to stop, and `text` says what it waited for
  };
  Kind kind;
  std::string text{};
};

struct RunnerContext {
  // Of the command, in quotes.
  [[nodiscard]] std::string name() const;
  // "standard output" or "standard error", if commands write there and it is full. Else null.
  [[nodiscard]] const char* full_stream() const;
  // The verdict on a job that started at `start`, if it has run out of time. While a full stream
  // may be what holds it up, `start` moves on instead.
  [[nodiscard]] std::optional<Verdict> check_time(Clock::time_point& start,
                                                  Clock::time_point now) const;

  Supervisor& supervisor;
  Console& console;
  Program program;
  std::chrono::nanoseconds job_timeout;
  // Set if work collects the results. Otherwise commands write to its standard output.
  std::optional<std::size_t> max_result;
  // When a stop signal came.
  std::optional<Clock::time_point> stopped_at{};
  // Since when there has been a full stream at every look.
  Clock::time_point stream_full_since = kNever;
};

class Runner {
 public:
  virtual ~Runner() = default;

  // Whether it can start a message now.
  [[nodiscard]] virtual bool is_free() const = 0;
  // `message` must last until the verdict. Throws UnfitMessage, or Failure if the command cannot be
  // started.
  virtual void start(std::string_view message, std::uint32_t deliveries) = 0;

  // Call these before and after each wait. advance() never waits. Unless the verdict is `done`,
  // no process that worked on the message is left.
  virtual void watch(Events& events) const = 0;
  [[nodiscard]] virtual std::optional<Verdict> advance(const Events& events) = 0;

  // No more messages will come. Call it after each wait, until it returns true.
  [[nodiscard]] virtual bool close() = 0;
};

}  // namespace qtool
