// The signals that work acts on, as descriptors to wait for.
#pragma once

#include "tools/common/descriptor.hpp"

namespace qtool {

class Signals {
 public:
  // Blocks them, and SIGPIPE and SIGXFSZ too, so that a failed write is only an error.
  Signals();

  // Readable after SIGTERM, SIGINT or SIGHUP, unless that signal is ignored.
  [[nodiscard]] int stops() const { return stops_.get(); }
  // Readable after SIGCHLD.
  [[nodiscard]] int children() const { return children_.get(); }

  // The next signal that one of the two has, or 0.
  static int take(int descriptor);

 private:
  Descriptor stops_;
  Descriptor children_;
};

}  // namespace qtool
