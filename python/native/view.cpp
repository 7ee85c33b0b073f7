#include "view.hpp"

#include <pthread.h>
#include <sys/mman.h>

#include <cstdint>
#include <cstdlib>
#include <cstring>
#include <mutex>
#include <new>
#include <set>
#include <utility>

namespace shmq::python {
namespace {

using Pages = std::span<std::byte>;

// Guards the two below. Nobody waits for the GIL while holding it.
std::mutex views_mutex;
// Never destroyed: another thread may fork while the process exits.
std::set<View*>& attached_views = *new std::set<View*>;
// The pages of the last private copy. Using them again saves faults that cost more than the copy.
Pages spare_pages;
constexpr std::size_t kLargestSpare = std::size_t{64} << 20;

std::size_t page_bytes() { return static_cast<std::size_t>(getpagesize()); }

Pages mapped(void* address, std::size_t bytes) {
  return address == MAP_FAILED ? Pages{} : Pages{static_cast<std::byte*>(address), bytes};
}

void unmap(Pages pages) {
  if (!pages.empty()) munmap(pages.data(), pages.size());
}

// With an old size of 0, mremap maps shared pages once more.
Pages map_again(const std::byte* start, std::size_t bytes) {
  const Pages pages =
      mapped(mremap(const_cast<std::byte*>(start), 0, bytes, MREMAP_MAYMOVE), bytes);
  if (pages.empty() || mprotect(pages.data(), bytes, PROT_READ) == 0) return pages;
  unmap(pages);
  return {};
}

Pages private_copy(Bytes source, std::size_t offset, std::size_t bytes) {
  constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_POPULATE;
  const Pages pages =
      spare_pages.size() == bytes
          ? std::exchange(spare_pages, {})
          : mapped(mmap(nullptr, bytes, PROT_READ | PROT_WRITE, kFlags, -1, 0), bytes);
  if (!pages.empty()) std::memcpy(pages.data() + offset, source.data(), source.size());
  return pages;
}

}  // namespace

View::View(Bytes message)
    : source_(message), offset_(reinterpret_cast<std::uintptr_t>(message.data()) % page_bytes()) {
  const std::size_t bytes = (offset_ + message.size() + page_bytes() - 1) & ~(page_bytes() - 1);
  const std::scoped_lock lock(views_mutex);
  attached_views.insert(this);
  pages_ = map_again(message.data() - offset_, bytes);
  if (!pages_.empty()) return;
  // Huge pages cannot be mapped again, and some sandboxes refuse it.
  attached_views.erase(this);
  pages_ = private_copy(source_, offset_, bytes);
  if (pages_.empty()) throw std::bad_alloc();
}

View::~View() {
  const std::scoped_lock lock(views_mutex);
  const bool is_private = attached_views.erase(this) == 0;
  if (is_private && pages_.size() <= kLargestSpare) std::swap(pages_, spare_pages);
  unmap(pages_);
}

bool View::detach() {
  const std::scoped_lock lock(views_mutex);
  return !attached_views.contains(this) || detach_locked();
}

bool View::detach_locked() {
  const Pages copy = private_copy(source_, offset_, pages_.size());
  if (copy.empty()) return false;
  // One step for other threads: a reader sees the same bytes before and after.
  if (mremap(copy.data(), copy.size(), copy.size(), MREMAP_MAYMOVE | MREMAP_FIXED, pages_.data()) ==
      MAP_FAILED) {
    unmap(copy);
    return false;
  }
  attached_views.erase(this);
  return true;
}

int View::watch_forks() {
  // After the fork it would be too late: the parent may ack before the child has run.
  const auto before = [] {
    views_mutex.lock();
    for (auto next = attached_views.begin(); next != attached_views.end();) {
      (*next++)->detach_locked();
    }
  };
  // Where there was no memory for a copy, the child reads zeros and never another message.
  const auto in_child = [] {
    for (const View* view : attached_views) {
      constexpr int kFlags = MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE | MAP_FIXED;
      const Pages pages = view->pages_;
      if (mmap(pages.data(), pages.size(), PROT_READ | PROT_WRITE, kFlags, -1, 0) == MAP_FAILED) {
        std::abort();
      }
    }
    attached_views.clear();
    views_mutex.unlock();
  };
  return pthread_atfork(before, [] { views_mutex.unlock(); }, in_child);
}

}  // namespace shmq::python
