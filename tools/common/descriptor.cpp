#include "tools/common/descriptor.hpp"

#include <fmt/core.h>
#include <poll.h>

namespace qtool {
namespace {

const char* remedy_for(int error) {
  switch (error) {
    case ENOENT:
    case ENOTDIR:
    case ENAMETOOLONG:
    case ELOOP:
      return " Check the path.";
    case EISDIR:
      return " Name the files in it.";
    case EACCES:
    case EPERM:
    case EROFS:
      return " Check the permissions, and any sandbox around this process.";
    case EBADF:
      return " Check the redirections.";
    case ENOSPC:
    case EDQUOT:
      return " Free some space.";
    case EFBIG:
      return " Raise the limit (ulimit -f).";
    case EMFILE:
      return " Raise the limit (ulimit -n), or run fewer processes at once.";
    case EAGAIN:
      return " Raise the limit (ulimit -u), or run fewer processes at once.";
    case ENOMEM:
      return " Free some memory, or raise the limit (ulimit -v).";
    default:
      return "";
  }
}

}  // namespace

Failure system_failure(std::string_view action, int error) {
  return Failure(fmt::format("cannot {}: {}.{}", action, std::strerror(error), remedy_for(error)));
}

Descriptor require_descriptor(int result, std::string_view action) {
  Descriptor descriptor(result);
  if (!descriptor) throw system_failure(action);
  return descriptor;
}

bool is_reader_gone() {
  pollfd output{STDOUT_FILENO, 0, 0};
  return poll(&output, 1, 0) > 0;
}

}  // namespace qtool
