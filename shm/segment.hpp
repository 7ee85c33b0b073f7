// A mapped file in the queue folder. A new one is built without a name and then linked in, so
// nobody sees half of one, and a killed creator leaves nothing.
#pragma once

#include <sys/stat.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <mutex>
#include <span>

#include "shm/descriptor.hpp"
#include "shm/folder.hpp"
#include "shm/ownership.hpp"
#include "shm/placement.hpp"

namespace boost::interprocess {
class mapped_region;
}

namespace shmq::shm {

class Segment {
 public:
  struct New {
    std::uint64_t bytes;
    Placement placement;
    bool huge_pages;
  };
  struct Existing {
    bool writable;
    bool allow_untrusted;
  };

  // Unnamed until publish(), mapped, and all zeros. Its size is rounded up to whole pages.
  Segment(Location location, const New& wanted);
  // Not mapped yet, so that the caller can judge the file by read_start() first.
  Segment(Location location, const Existing& wanted);
  Segment(const Segment&) = delete;
  Segment& operator=(const Segment&) = delete;
  ~Segment();

  void publish(const Ownership& ownership);

  // Returns how many bytes there were.
  std::size_t read_start(std::span<std::byte> buffer) const;
  // `populate` takes the page faults now, and not on the data path.
  void map(bool populate);

  [[nodiscard]] const Location& location() const { return location_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] std::size_t page_bytes() const { return page_bytes_; }
  [[nodiscard]] std::span<std::byte> memory() const;

  // The file, opened again if the program has closed our descriptor. -1 if that cannot be done.
  [[nodiscard]] int descriptor() const;
  // A new open file description.
  [[nodiscard]] Descriptor reopen() const;
  [[nodiscard]] struct stat status() const;
  // Deleted, or replaced by another file.
  [[nodiscard]] bool is_gone() const;

 private:
  void identify();
  [[nodiscard]] bool is_same_file(const struct stat& file) const;
  [[nodiscard]] bool refers_to_file(int fd) const;
  [[nodiscard]] Descriptor open_by_name() const;
  void map_with(int options);

  Location location_;
  bool writable_ = true;
  bool named_ = true;
  dev_t device_ = 0;
  ino_t inode_ = 0;
  std::uint64_t size_ = 0;
  std::size_t page_bytes_ = 0;
  mutable std::mutex file_mutex_;  // a handle's watcher thread also uses the file
  mutable Descriptor file_;
  std::unique_ptr<boost::interprocess::mapped_region> region_;
};

}  // namespace shmq::shm
