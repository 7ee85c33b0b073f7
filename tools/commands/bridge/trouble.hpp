// What ends a connection to a server. The text is the cause, with no full stop.
#pragma once

#include <stdexcept>
#include <string>

namespace qtool::bridge {

// Something that time may mend.
class Outage : public std::runtime_error {
 public:
  using std::runtime_error::runtime_error;
};

// Something that a person must mend. It stops a bridge that is starting. One that has been working
// waits, because servers also refuse while they start, stop or are being changed.
class Refusal : public Outage {
 public:
  Refusal(const std::string& cause, const std::string& remedy) : Outage(cause), remedy_(remedy) {}
  [[nodiscard]] const char* remedy() const { return remedy_.what(); }

 private:
  std::runtime_error remedy_;  // unlike a string, it is copied without throwing
};

}  // namespace qtool::bridge
