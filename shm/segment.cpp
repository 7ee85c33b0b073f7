#include "shm/segment.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include <algorithm>
#include <boost/interprocess/mapped_region.hpp>
#include <cerrno>
#include <utility>

#include "shm/failure.hpp"
#include "shm/huge_pages.hpp"
#include "shm/reservation.hpp"

namespace shmq::shm {
namespace {

namespace ipc = boost::interprocess;

// What Boost.Interprocess needs in order to map a descriptor that we opened.
struct Mappable {
  [[nodiscard]] ipc::mapping_handle_t get_mapping_handle() const {
    return ipc::ipcdetail::mapping_handle_from_file_handle(fd);
  }
  int fd;
};

[[noreturn]] void fail_exists() {
  fail(SHMQ_EXISTS,
       "it exists already. Use it as it is (--if-missing), or remove it first (qtool rm).");
}

[[noreturn]] void fail_not_a_file(const std::string& path) {
  fail(SHMQ_CORRUPT, in_quotes(path) + " is not a regular file. Remove it.");
}

[[noreturn]] void fail_to_open(const Location& location, const std::string& path, int error) {
  if (error == ENOENT || error == ENOTDIR) fail_not_found(location);
  if (error == EISDIR || error == ENXIO) fail_not_a_file(path);
  if (error == ELOOP) {
    fail(SHMQ_DENIED, in_quotes(path) +
                          " is a symbolic link, and those are not followed. Remove it, or name "
                          "the real folder with --dir.");
  }
  if (struct stat file; error == EACCES && lstat(path.c_str(), &file) == 0) {
    fail(SHMQ_DENIED, "permission denied: it has " + describe_ownership(file) +
                          ". Run as that owner, or have it created with --mode 0660 and a --group "
                          "that you are in.");
  }
  fail_system("opening " + in_quotes(path), error);
}

void set_size(int fd, std::uint64_t bytes) {
  while (ftruncate(fd, static_cast<off_t>(bytes)) != 0) {
    if (errno != EINTR) fail_system("setting its size", errno);
  }
}

std::unique_ptr<HeldFile> make_unnamed(const Location& location, const std::string& folder) {
  Descriptor file(open(folder.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  if (!file) {
    const int error = errno;
    if (error == ENOENT || error == ENOTDIR) fail_not_found(location);
    fail_system("making a file in " + in_quotes(folder), error);
  }
  // The umask may have left too little for reopen().
  if (fchmod(file.get(), 0600) != 0) fail_system("setting its mode", errno);
  return std::make_unique<HeldFile>(std::move(file), "", true);
}

std::unique_ptr<HeldFile> open_trusted(const Location& location, const std::string& path,
                                       const Segment::Existing& wanted) {
  Descriptor opened = open_plainly(path, wanted.writable);
  if (!opened) fail_to_open(location, path, errno);
  auto held = std::make_unique<HeldFile>(std::move(opened), path, wanted.writable);
  const struct stat file = held->status();
  if (!S_ISREG(file.st_mode)) fail_not_a_file(path);
  if (is_untrusted(file) && !wanted.allow_untrusted) {
    fail(SHMQ_DENIED, "another user owns it and everyone may write it (" +
                          describe_ownership(file) +
                          "). If you trust them all, allow it with --allow-untrusted.");
  }
  return held;
}

}  // namespace

Segment::Segment(Location location, const New& wanted)
    : location_(std::move(location)), folder_(location_.directory) {
  clear_orphans(location_.directory);
  // publish() has the last word. This only saves reserving memory in vain.
  if (struct stat file; lstat(location_.path.c_str(), &file) == 0) fail_exists();
  file_ = make_unnamed(location_, folder_);
  if (wanted.huge_pages && huge_page_bytes(descriptor()) == 0) {
    folder_ = choose_huge_mount(wanted.bytes);
    stub_ = std::exchange(file_, make_unnamed(location_, folder_));
  }
  measure();
  size_ = (wanted.bytes + page_bytes_ - 1) / page_bytes_ * page_bytes_;
  require_room(descriptor(), folder_, size_, wanted.placement.confined_to());
  set_size(descriptor(), size_);
  map_with(0);
  wanted.placement.apply(memory());
  // After mlockall(MCL_FUTURE), mapping has made the pages already, before they had a policy.
  if (wanted.placement.node != Placement::kNone && status().st_blocks != 0) {
    set_size(descriptor(), 0);
    set_size(descriptor(), size_);
  }
  if (has_huge_pages()) {
    reserve_huge_pages(memory(), page_bytes_);
    return;
  }
  reserve_pages(descriptor(), folder_, size_);
  for (std::uint64_t offset = 0; offset < size_; offset += page_bytes_) {
    *static_cast<volatile std::byte*>(&memory()[offset]) = {};
  }
}

Segment::Segment(Location location, const Existing& wanted)
    : location_(std::move(location)),
      writable_(wanted.writable),
      folder_(location_.directory),
      file_(open_trusted(location_, location_.path, wanted)) {
  if (const auto path = follow_stub(*file_, location_)) {
    folder_ = path->substr(0, path->rfind('/'));
    stub_ = std::exchange(file_, open_trusted(location_, *path, wanted));
    // It may have been deleted, and a stranger's put in its place, since follow_stub() looked.
    if (status().st_uid != stub_->status().st_uid) fail_not_found(location_);
  }
  measure();
}

Segment::~Segment() = default;

void Segment::measure() {
  size_ = static_cast<std::uint64_t>(status().st_size);
  page_bytes_ = std::max(huge_page_bytes(descriptor()), static_cast<std::size_t>(getpagesize()));
}

bool Segment::has_huge_pages() const { return std::cmp_greater(page_bytes_, getpagesize()); }

void Segment::publish(const Ownership& ownership) {
  ownership.apply(descriptor());
  if (stub_) ownership.apply(stub_->descriptor());
  if (!(stub_ ? link_with_stub(*file_, folder_, *stub_, location_) : file_->link(location_.path))) {
    fail_exists();
  }
}

void Segment::remove(const Location& location) {
  require_removable(location);
  const int error = unlink(location.path.c_str()) == 0 ? 0 : errno;
  clear_orphans(location.directory);
  if (error == 0) return;
  if (error == ENOENT || error == ENOTDIR) fail_not_found(location);
  if (error == EISDIR) {
    fail(SHMQ_INVALID, in_quotes(location.path) + " is a folder. Remove it with rmdir.");
  }
  fail_system("deleting " + in_quotes(location.path), error);
}

std::size_t Segment::read_start(std::span<std::byte> buffer) const {
  for (;;) {
    const ssize_t got = pread(descriptor(), buffer.data(), buffer.size(), 0);
    if (got >= 0) return static_cast<std::size_t>(got);
    if (errno != EINTR) fail_system("reading it", errno);
  }
}

void Segment::map(bool populate) {
  // A copy made with cp may have holes, and touching one on a full tmpfs is a SIGBUS.
  const auto allocated = static_cast<std::uint64_t>(status().st_blocks) * S_BLKSIZE;
  if (allocated < size_) {
    require_room(descriptor(), folder_, size_ - allocated);
    if (writable_) reserve_pages(descriptor(), folder_, size_);
  }
  map_with(populate ? MAP_POPULATE : 0);
}

void Segment::map_with(int options) {
  try {
    region_ = std::make_unique<ipc::mapped_region>(Mappable{descriptor()},
                                                   writable_ ? ipc::read_write : ipc::read_only, 0,
                                                   size_, nullptr, options);
  } catch (const ipc::interprocess_exception& error) {
    // On hugetlbfs, the first mapping is what reserves the pages.
    const int cause = error.get_native_error();
    if (cause == ENOMEM && has_huge_pages() && status().st_blocks == 0)
      fail_no_huge_pages(size_, 0);
    fail_system("mapping its " + size_text(size_), cause);
  }
}

std::span<std::byte> Segment::memory() const {
  return {static_cast<std::byte*>(region_->get_address()), region_->get_size()};
}

void Segment::lock() const {
  // Huge pages are never swapped, but mlock() would count them against its limit.
  if (!has_huge_pages()) lock_pages(memory());
}

}  // namespace shmq::shm
