// A mapped file in the queue folder. A new one is built without a name and then linked in, so
// nobody sees half of one, and a killed creator leaves nothing. huge_pages.hpp has the case of a
// file that lies elsewhere, and shared_file.hpp that of one with no name at all.
//
// Any number of threads may call the const methods at once, and take and give back pages.
#pragma once

#include <sys/stat.h>

#include <cstddef>
#include <cstdint>
#include <limits>
#include <memory>
#include <span>
#include <string>
#include <vector>

#include "shm/descriptor.hpp"
#include "shm/folder.hpp"
#include "shm/growth.hpp"
#include "shm/held_file.hpp"
#include "shm/mapping.hpp"
#include "shm/ownership.hpp"
#include "shm/placement.hpp"

namespace shmq::shm {

class Segment {
 public:
  static constexpr std::uint64_t kAll = std::numeric_limits<std::uint64_t>::max();

  struct New {
    std::uint64_t bytes;
    Placement placement;
    bool huge_pages;
    std::uint64_t reserved_bytes = kAll;  // the rest is a hole until take_pages()
    bool anonymous = false;               // the location is then ignored
  };
  struct Existing {
    bool writable;
    bool allow_untrusted;
  };
  // By a descriptor from share(), which the caller keeps.
  struct Shared {
    int fd;
    bool writable;
    bool allow_untrusted;
  };
  // The same file once more, also in a forked child, and whatever has become of its name.
  struct Again {
    const Segment& of;
    bool writable;
  };

  // Unnamed until publish(), mapped, and all zeros. Its size is rounded up to whole pages.
  Segment(Location location, const New& wanted);
  // These are not mapped yet, so that the caller can judge the file by read_start() first.
  Segment(Location location, const Existing& wanted);
  explicit Segment(const Shared& wanted);
  explicit Segment(const Again& wanted);

  // Does nothing to an anonymous one.
  void publish(const Ownership& ownership);
  static void remove(const Location& location);
  // Deletes its name, if that still leads to it and permissions allow.
  void remove_own_name() const;

  // Returns how many bytes there were.
  std::size_t read_start(std::span<std::byte> buffer) const;
  // `populate` takes the page faults now, and not on the data path. Past `reserved_bytes`, holes
  // are left alone.
  void map(bool populate, std::uint64_t reserved_bytes = kAll);
  // Keeps the memory out of swap while it is mapped here.
  void lock() const;

  // Allocates every page that the range touches, by the NUMA policy, and maps it here. False if the
  // file system, the machine or a cgroup has no room: the range is then given back, so it must be
  // the caller's alone. Huge pages follow only a policy that this process has applied to memory().
  bool take_pages(std::uint64_t offset, std::uint64_t bytes) const noexcept;
  // Frees the pages that lie wholly in the range. Touching one then may be a SIGBUS, even to read.
  void give_back_pages(std::uint64_t offset, std::uint64_t bytes) const noexcept;
  [[nodiscard]] std::uint64_t resident_bytes() const;
  // Indexed by node. Of huge pages past the reserved ones, it sees only those used through here.
  [[nodiscard]] std::vector<std::uint64_t> bytes_on_nodes() const;

  // All empty if it is anonymous, or came as a descriptor and has no name in sight.
  [[nodiscard]] const Location& location() const { return location_; }
  [[nodiscard]] bool is_anonymous() const { return is_anonymous_; }
  [[nodiscard]] std::uint64_t size() const { return size_; }
  [[nodiscard]] std::size_t page_bytes() const { return page_bytes_; }
  [[nodiscard]] std::span<std::byte> memory() const { return mapping_->memory(); }

  // A new descriptor for another process. It keeps none of our locks alive.
  [[nodiscard]] Descriptor share() const;

  // As for a HeldFile.
  [[nodiscard]] int descriptor() const { return file_->descriptor(); }
  [[nodiscard]] int required_descriptor() const { return file_->required_descriptor(); }
  [[nodiscard]] Descriptor reopen() const { return file_->reopen(writable_); }
  [[nodiscard]] Descriptor try_reopen_to_write() const { return file_->try_reopen(true); }
  [[nodiscard]] struct stat status() const { return file_->status(); }
  [[nodiscard]] bool is_gone() const { return file_->is_gone() || (stub_ && stub_->is_gone()); }

 private:
  void make_file(const New& wanted);
  void measure();
  [[nodiscard]] bool has_huge_pages() const;
  [[nodiscard]] bool is_sparse() const { return reserved_ < size_; }
  [[nodiscard]] std::uint64_t round_up(std::uint64_t bytes) const;
  [[nodiscard]] PageRange pages(std::uint64_t start, std::uint64_t end) const;
  void map_as(Mapping::Pages kind);

  Location location_;
  bool writable_ = true;
  bool is_anonymous_ = false;
  std::string folder_;  // of file_
  std::unique_ptr<HeldFile> file_;
  std::unique_ptr<HeldFile> stub_;  // null unless file_ is outside the queue folder
  std::uint64_t size_ = 0;
  std::uint64_t reserved_ = 0;  // once mapped
  std::size_t page_bytes_ = 0;
  std::unique_ptr<Mapping> mapping_;
  mutable GrowthAllowance allowance_;
};

}  // namespace shmq::shm
