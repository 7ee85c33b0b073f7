// An open file that is known by its inode, so that it outlasts a program that closes descriptors
// it does not know, and is never confused with a later file of the same name.
#pragma once

#include <sys/stat.h>

#include <mutex>
#include <string>

#include "shm/descriptor.hpp"

namespace shmq::shm {

// Follows no symbolic link, and does not wait for a planted FIFO. Sets errno if it fails.
Descriptor open_plainly(const std::string& path, bool writable);

class HeldFile {
 public:
  // `path` is where `file` was opened. It is empty for a file made with O_TMPFILE.
  HeldFile(Descriptor file, std::string path, bool writable);
  HeldFile(const HeldFile&) = delete;
  HeldFile& operator=(const HeldFile&) = delete;
  ~HeldFile();

  // Gives an unnamed file its name. False if that is taken.
  [[nodiscard]] bool link(const std::string& path);

  // Opened again if the program has closed our descriptor. -1 if that cannot be done.
  [[nodiscard]] int descriptor() const;
  // A new open file description.
  [[nodiscard]] Descriptor reopen() const;
  [[nodiscard]] struct stat status() const;
  // Deleted, or replaced by another file.
  [[nodiscard]] bool is_gone() const;

 private:
  [[nodiscard]] bool is_same_file(const struct stat& file) const;
  [[nodiscard]] bool refers_to_file(int fd) const;

  mutable std::mutex mutex_;  // a handle's watcher thread also uses the file
  mutable Descriptor file_;
  std::string path_;
  bool writable_;
  dev_t device_ = 0;
  ino_t inode_ = 0;
};

}  // namespace shmq::shm
