// An array of atomic integers in a file that several processes map. No lock, so no death harms it.
#pragma once

#include <sys/mman.h>
#include <sys/stat.h>

#include <atomic>
#include <cstdint>
#include <span>

#include "interpreter.hpp"

namespace shmq::python {

// Every access is sequentially consistent.
class SharedWords {
 public:
  // The caller keeps `descriptor`.
  explicit SharedWords(int descriptor) {
    struct stat file = {};
    void* address = MAP_FAILED;
    if (fstat(descriptor, &file) == 0) {
      address = mmap(nullptr, static_cast<std::size_t>(file.st_size), PROT_READ | PROT_WRITE,
                     MAP_SHARED, descriptor, 0);
    }
    if (address == MAP_FAILED) {
      PyErr_SetFromErrno(PyExc_OSError);
      throw nb::python_error();
    }
    words_ = {static_cast<Word*>(address), static_cast<std::size_t>(file.st_size) / sizeof(Word)};
  }
  SharedWords(const SharedWords&) = delete;
  SharedWords& operator=(const SharedWords&) = delete;
  ~SharedWords() { munmap(words_.data(), words_.size_bytes()); }

  [[nodiscard]] std::int64_t load(std::size_t index) const { return at(index).load(); }
  void store(std::size_t index, std::int64_t value) { at(index).store(value); }
  // Returns the new value.
  std::int64_t add(std::size_t index, std::int64_t amount) { return at(index) += amount; }

  // Returns the value that is there afterwards.
  std::int64_t replace(std::size_t index, std::int64_t expected, std::int64_t value) {
    return at(index).compare_exchange_strong(expected, value) ? value : expected;
  }

 private:
  using Word = std::atomic<std::int64_t>;
  static_assert(Word::is_always_lock_free);

  [[nodiscard]] Word& at(std::size_t index) const {
    if (index >= words_.size()) throw nb::index_error("there is no such word");
    return words_[index];
  }

  std::span<Word> words_;
};

}  // namespace shmq::python
