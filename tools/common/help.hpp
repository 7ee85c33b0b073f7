// The text of --help. The bash completion reads it, so its layout is an interface.
#pragma once

#include <string>

#include "tools/common/command.hpp"

namespace qtool {

std::string overview();
std::string help_for(const CommandInfo& info, const Syntax& syntax);

}  // namespace qtool
