// Warnings that would otherwise come again with each connection or each try.
#pragma once

#include <set>
#include <string>

#include "tools/common/text.hpp"

namespace qtool::bridge {

class Notices {
 public:
  void say_once(const std::string& text) {
    if (said_.insert(text).second) report(text);
  }

 private:
  std::set<std::string> said_;
};

}  // namespace qtool::bridge
