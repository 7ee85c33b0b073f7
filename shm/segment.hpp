// A mapped file in the queue folder. A new one is built without a name and then linked in, so
// nobody sees half of one, and a killed creator leaves nothing. huge_pages.hpp has the case of a
// file that lies elsewhere.
#pragma once

#include <sys/stat.h>

#include <cstddef>
#include <cstdint>
#include <memory>
#include <span>
#include <string>

#include "shm/descriptor.hpp"
#include "shm/folder.hpp"
#include "shm/held_file.hpp"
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
  static void remove(const Location& location);

  // Returns how many bytes there were.
  std::size_t read_start(std::span<std::byte> buffer) const;
  // `populate` takes the page faults now, and not on the data path.
  void map(bool populate);
  // Keeps the memory out of swap while it is mapped here.
  void lock() const;

  [[nodiscard]] const Location& location() const { return location_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] std::size_t page_bytes() const { return page_bytes_; }
  [[nodiscard]] std::span<std::byte> memory() const;

  // As for a HeldFile.
  [[nodiscard]] int descriptor() const { return file_->descriptor(); }
  [[nodiscard]] Descriptor reopen() const { return file_->reopen(); }
  [[nodiscard]] struct stat status() const { return file_->status(); }
  [[nodiscard]] bool is_gone() const { return file_->is_gone() || (stub_ && stub_->is_gone()); }

 private:
  void measure();
  [[nodiscard]] bool has_huge_pages() const;
  void map_with(int options);

  Location location_;
  bool writable_ = true;
  std::string folder_;  // of file_
  std::unique_ptr<HeldFile> file_;
  std::unique_ptr<HeldFile> stub_;  // null unless file_ is outside the queue folder
  std::uint64_t size_ = 0;
  std::size_t page_bytes_ = 0;
  std::unique_ptr<boost::interprocess::mapped_region> region_;
};

}  // namespace shmq::shm
