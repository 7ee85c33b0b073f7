#include "shm/coarse_clock.hpp"

#include <fstream>
#include <span>
#include <string>

namespace shmq::shm {
namespace {

// Not a local static, whose guard a fork() in another thread could leave locked.
std::atomic<const Nanos*> clock_words{nullptr};

// Seconds and then nanoseconds.
bool has_the_time(const Nanos* words) {
  // A tick may fall between two readings, but not every time.
  for (int tries = 0; tries < 3; ++tries) {
    const timespec time = to_timespec(coarse_now());
    if (__atomic_load_n(words, __ATOMIC_RELAXED) == time.tv_sec &&
        __atomic_load_n(words + 1, __ATOMIC_RELAXED) == time.tv_nsec) {
      return true;
    }
  }
  return false;
}

const Nanos* search() {
#if defined(__x86_64__) || defined(__aarch64__)
  // Here the vDSO itself reads the first page of the mapping, so it is there.
  constexpr std::size_t kWords = 128;
  std::ifstream maps("/proc/self/maps");
  for (std::string line; std::getline(maps, line);) {
    const std::size_t rights = line.find(' ');
    // A file's name would have a slash.
    if (!line.ends_with(" [vvar]") || line[rights + 1] != 'r' || line.find('/') != line.npos)
      continue;
    // NOLINTNEXTLINE(performance-no-int-to-ptr)
    const auto* page = reinterpret_cast<const Nanos*>(std::stoull(line, nullptr, 16));
    for (const Nanos& word : std::span(page, kWords)) {
      if (has_the_time(&word)) return &word;
    }
  }
#endif
  return nullptr;
}

}  // namespace

void CoarseClock::look_only_at(const Nanos* words) {
  clock_words.store(words, std::memory_order_relaxed);
}

void CoarseClock::check() {
  const Nanos* words = clock_words.load(std::memory_order_relaxed);
  if (words == nullptr) {
    words = search();
    if (words == nullptr) words = kNowhere;
    clock_words.store(words, std::memory_order_relaxed);
  }
  words_.store(has_the_time(words) ? words : kNowhere, std::memory_order_relaxed);
}

}  // namespace shmq::shm
