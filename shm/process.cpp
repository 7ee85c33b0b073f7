#include "shm/process.hpp"

#include <dlfcn.h>
#include <link.h>
#include <pthread.h>
#include <sys/mman.h>

#include <cerrno>
#include <new>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

std::mutex fork_mutex;
// A child inherits this, so it never takes the generation of an ancestor.
std::uint64_t last_generation = 0;

// Reads 0 in a new child. The kernel wipes it even after a raw clone(), which runs no fork
// handlers; the handler serves where the advice is refused.
std::atomic<std::uint64_t>& current_generation() {
  static std::atomic<std::uint64_t>* const word = [] {
    constexpr std::size_t kBytes = sizeof(std::atomic<std::uint64_t>);
    void* page = mmap(nullptr, kBytes, PROT_READ | PROT_WRITE, MAP_PRIVATE | MAP_ANONYMOUS, -1, 0);
    if (page == MAP_FAILED) fail_system("mmap", errno);
    madvise(page, kBytes, MADV_WIPEONFORK);
    return new (page) std::atomic<std::uint64_t>(0);
  }();
  return *word;
}

// At load time, so that no fork() can fall between the first lock and the handlers.
const int fork_handlers_error = pthread_atfork([] { fork_mutex.lock(); },  //
                                               [] { fork_mutex.unlock(); },
                                               [] {
                                                 if (last_generation != 0) current_generation() = 0;
                                                 fork_mutex.unlock();
                                               });

}  // namespace

ProcessMark::ProcessMark() {
  const auto no_fork = hold_off_fork();
  auto& current = current_generation();
  if (current == 0) current = ++last_generation;
  current_ = &current;
  generation_ = current;
}

std::unique_lock<std::mutex> hold_off_fork() {
  if (fork_handlers_error != 0) fail_system("pthread_atfork", fork_handlers_error);
  return std::unique_lock(fork_mutex);
}

void keep_code_loaded() {
  Dl_info symbol;
  void* found = nullptr;
  if (dladdr1(&fork_handlers_error, &symbol, &found, RTLD_DL_LINKMAP) == 0) return;
  // The main program has no name, and is never unloaded.
  const char* name = static_cast<const link_map*>(found)->l_name;
  if (*name != '\0') dlopen(name, RTLD_LAZY | RTLD_NOLOAD | RTLD_NODELETE);
}

}  // namespace shmq::shm
