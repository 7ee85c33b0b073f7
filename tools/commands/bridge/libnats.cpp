#include "tools/commands/bridge/libnats.hpp"

#include <dlfcn.h>
#include <fmt/core.h>
#include <malloc.h>

#include "tools/common/exit.hpp"

namespace qtool::bridge {
namespace {

void* require_loaded(void* result) {
  if (result != nullptr) return result;
  throw Failure(
      fmt::format("cannot load the NATS C client: {}.\n"
                  "Install it. On Debian or Ubuntu: sudo apt-get install libnats-dev",
                  dlerror()));
}

// libnats allocates each message. By default glibc would return that memory to the system after
// each burst, and fault it in again for the next.
void keep_freed_memory() {
#ifdef __GLIBC__
  mallopt(M_MMAP_THRESHOLD, 2 << 20);
  mallopt(M_TRIM_THRESHOLD, 16 << 20);
#endif
}

Libnats load() {
  keep_freed_memory();
  const std::string soname =
      fmt::format("libnats.so.{}.{}", NATS_VERSION_MAJOR, NATS_VERSION_MINOR);
  void* library = require_loaded(dlopen(soname.c_str(), RTLD_NOW));
  Libnats functions{};
#define QTOOL_LOAD(function) \
  functions.function =       \
      reinterpret_cast<decltype(functions.function)>(require_loaded(dlsym(library, #function)));
  QTOOL_LIBNATS_FUNCTIONS(QTOOL_LOAD)
#undef QTOOL_LOAD
  return functions;
}

}  // namespace

const Libnats& libnats() {
  static const Libnats functions = load();
  return functions;
}

}  // namespace qtool::bridge
