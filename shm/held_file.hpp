// An open file that is known by its inode, so that it outlasts a program that closes descriptors
// it does not know, and is never confused with a later file of the same name.
//
// It takes no lock, so any thread may use it, and so may a child of fork().
#pragma once

#include <sys/stat.h>

#include <atomic>
#include <cstdint>
#include <memory>
#include <string>

#include "shm/descriptor.hpp"

namespace shmq::shm {

// Follows no symbolic link, and does not wait for a planted FIFO. Sets errno if it fails.
Descriptor open_plainly(const std::string& path, bool writable);

// Where /proc shows a descriptor.
std::string proc_path(int fd);

class HeldFile {
 public:
  // `file` is an open file description of our own. `path` is where it was opened, and is empty for
  // a file that has no name.
  HeldFile(Descriptor file, std::string path, bool writable);
  // The file of a descriptor that stays the caller's. `path` is empty if it is not known.
  static std::unique_ptr<HeldFile> borrow(int fd, std::string path, bool writable);
  HeldFile(const HeldFile&) = delete;
  HeldFile& operator=(const HeldFile&) = delete;
  ~HeldFile();

  // Gives an unnamed file its name. False if that is taken.
  [[nodiscard]] bool link(const std::string& path);

  [[nodiscard]] const std::string& path() const { return path_; }
  // Opened again if the program has closed our descriptor. -1 if that cannot be done.
  [[nodiscard]] int descriptor() const;
  // The same, but fails where that gives -1.
  [[nodiscard]] int required_descriptor() const;
  // A new open file description.
  [[nodiscard]] Descriptor reopen(bool writable) const;
  // The same, but with no descriptor and errno set where that fails.
  [[nodiscard]] Descriptor try_reopen(bool writable) const;
  [[nodiscard]] struct stat status() const;
  // Whether its path leads to it now.
  [[nodiscard]] bool is_at_path() const;
  // Deleted, or replaced by another file.
  [[nodiscard]] bool is_gone() const;

 private:
  // The program may give our number to another descriptor of the same file. Nothing reads or
  // writes at the file offset, so we set that to a mark by which to know our own.
  struct alignas(std::uint64_t) Marked {
    int fd;
    std::int32_t mark;  // 0 for none
  };

  HeldFile(Descriptor file, std::string path, bool writable, bool is_own_description);
  static Marked with_mark(int fd);
  [[nodiscard]] bool is_same_file(const struct stat& file) const;
  [[nodiscard]] bool refers_to_file(int fd) const;
  [[nodiscard]] bool is_ours(Marked file) const;

  mutable std::atomic<Marked> file_;
  std::string path_;
  bool writable_;
  bool was_named_ = false;
  dev_t device_ = 0;
  ino_t inode_ = 0;
};

}  // namespace shmq::shm
