// A window on a message that is safe to keep for any length of time.
//
// Python cannot take back a pointer that it has given to NumPy. So a view has an address of its
// own, where the message's pages are mapped a second time. Before the message is given up, and
// before a fork, a view that is still in use gets a private copy at that same address.
#pragma once

#include <cstddef>
#include <span>

#include "interpreter.hpp"

namespace shmq::python {

class View {
 public:
  // The message must be held until detach() or the destructor.
  explicit View(Bytes message);
  View(const View&) = delete;
  View& operator=(const View&) = delete;
  ~View();

  [[nodiscard]] Bytes bytes() const { return {pages_.data() + offset_, source_.size()}; }

  // Makes the view independent of the segment. False if there is no memory for that. Needs no GIL.
  [[nodiscard]] bool detach();

  // Call once. Returns an errno, or 0.
  static int watch_forks();

 private:
  bool detach_locked();

  Bytes source_;
  std::size_t offset_;  // of the message in its first page
  std::span<std::byte> pages_;
};

}  // namespace shmq::python
