#include "shm/segment.hpp"

#include <fcntl.h>

#include <algorithm>
#include <cerrno>
#include <functional>
#include <system_error>
#include <utility>

#include "shm/failure.hpp"
#include "shm/huge_pages.hpp"
#include "shm/lease.hpp"
#include "shm/presence.hpp"
#include "shm/reservation.hpp"
#include "shm/shared_file.hpp"

namespace shmq::shm {
namespace {

constexpr const char* kAnonymousFolder = "memory";  // for messages

[[noreturn]] void fail_exists() {
  fail(SHMQ_EXISTS,
       "it exists already. Use it as it is (--if-missing), or remove it first (qtool rm).");
}

[[noreturn]] void fail_removed() {
  fail(SHMQ_REMOVED, "its file has been removed. Create the queue again, and open that.");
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
    if (error == EOPNOTSUPP) {
      fail(SHMQ_UNSUPPORTED,
           "the file system of " + in_quotes(folder) +
               " cannot make a file without a name (O_TMPFILE). Choose a folder on a tmpfs, such "
               "as /dev/shm, with --dir or SHMQ_DIR (Docker: --tmpfs).");
    }
    fail_system("making a file in " + in_quotes(folder), error);
  }
  // The umask may have left too little for reopen().
  if (fchmod(file.get(), 0600) != 0) fail_system("setting its mode", errno);
  return std::make_unique<HeldFile>(std::move(file), "", true);
}

void require_trusted(const struct stat& file, bool allow_untrusted) {
  if (allow_untrusted || !is_untrusted(file)) return;
  fail(SHMQ_DENIED, "another user owns it and everyone may write it (" + describe_ownership(file) +
                        "). If you trust them all, allow it with --allow-untrusted.");
}

std::unique_ptr<HeldFile> open_trusted(const Location& location, const std::string& path,
                                       const Segment::Existing& wanted) {
  Descriptor opened = open_plainly(path, wanted.writable);
  if (!opened) fail_to_open(location, path, errno);
  auto held = std::make_unique<HeldFile>(std::move(opened), path, wanted.writable);
  const struct stat file = held->status();
  if (!S_ISREG(file.st_mode)) fail_not_a_file(path);
  require_trusted(file, wanted.allow_untrusted);
  return held;
}

std::unique_ptr<HeldFile> hold_again(const HeldFile& file, bool writable) {
  return HeldFile::borrow(file.required_descriptor(), file.path(), writable);
}

}  // namespace

Segment::Segment(Location location, const New& wanted)
    : location_(wanted.anonymous ? Location{} : std::move(location)),
      is_anonymous_(wanted.anonymous),
      folder_(wanted.anonymous ? kAnonymousFolder : location_.directory) {
  make_file(wanted);
  measure();
  size_ = round_up(wanted.bytes);
  reserved_ = round_up(std::min(wanted.reserved_bytes, size_));
  require_room(descriptor(), folder_, reserved_, wanted.placement.confined_to());
  require_file_size(size_);
  set_size(descriptor(), size_);
  if (!is_anonymous_) require_leases(*this);
  map_as(Mapping::Pages::on_demand);
  wanted.placement.apply(memory());
  // After mlockall(MCL_FUTURE), mapping has made the pages already, before they had a policy.
  if (wanted.placement.node != Placement::kNone && status().st_blocks != 0) {
    set_size(descriptor(), 0);
    set_size(descriptor(), size_);
  }
  if (is_anonymous_) seal_size(descriptor());
  reserve_pages(pages(0, reserved_), folder_);
}

void Segment::make_file(const New& wanted) {
  if (is_anonymous_) {
    file_ = make_anonymous(wanted.huge_pages);
    return;
  }
  clear_orphans(location_.directory);
  // publish() has the last word. This only saves reserving memory in vain.
  if (struct stat file; lstat(location_.path.c_str(), &file) == 0) fail_exists();
  file_ = make_unnamed(location_, folder_);
  if (wanted.huge_pages && huge_page_bytes(descriptor()) == 0) {
    folder_ = choose_huge_mount(std::min(wanted.bytes, wanted.reserved_bytes));
    stub_ = std::exchange(file_, make_unnamed(location_, folder_));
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

Segment::Segment(const Shared& wanted) : writable_(wanted.writable) {
  require_usable(wanted.fd, writable_);
  is_anonymous_ = is_sealed(wanted.fd);
  const std::string path = find_path(wanted.fd);
  location_ = Location::at(path);
  folder_ = path.empty() ? kAnonymousFolder : path.substr(0, path.rfind('/'));
  file_ = HeldFile::borrow(wanted.fd, path, writable_);
  if (!is_anonymous_) {
    if (status().st_nlink == 0) fail_removed();
    require_trusted(status(), wanted.allow_untrusted);
  }
  measure();
}

Segment::Segment(const Again& wanted)
    : location_(wanted.of.location_),
      writable_(wanted.writable),
      is_anonymous_(wanted.of.is_anonymous_),
      folder_(wanted.of.folder_) {
  if (wanted.of.is_gone()) fail_removed();
  file_ = hold_again(*wanted.of.file_, writable_);
  if (wanted.of.stub_) stub_ = hold_again(*wanted.of.stub_, false);
  measure();
}

void Segment::measure() {
  size_ = static_cast<std::uint64_t>(status().st_size);
  page_bytes_ = std::max(huge_page_bytes(descriptor()), static_cast<std::size_t>(getpagesize()));
}

bool Segment::has_huge_pages() const { return std::cmp_greater(page_bytes_, getpagesize()); }

std::uint64_t Segment::round_up(std::uint64_t bytes) const {
  return (bytes + page_bytes_ - 1) / page_bytes_ * page_bytes_;
}

PageRange Segment::pages(std::uint64_t start, std::uint64_t end) const {
  return {descriptor(), start, memory().subspan(start, std::min(end, size_) - start), page_bytes_};
}

void Segment::publish(const Ownership& ownership) {
  if (is_anonymous_) return;
  ownership.apply(descriptor());
  if (stub_) ownership.apply(stub_->descriptor());
  if (!(stub_ ? link_with_stub(*file_, folder_, *stub_, location_) : file_->link(location_.path))) {
    fail_exists();
  }
}

void Segment::remove(const Location& location) {
  require_removable(location);
  const auto held = hold_name(location);
  const int error = unlink(location.path.c_str()) == 0 ? 0 : errno;
  clear_orphans(location.directory);
  if (error == 0) return;
  if (error == ENOENT || error == ENOTDIR) fail_not_found(location);
  if (error == EISDIR) {
    fail(SHMQ_INVALID, in_quotes(location.path) + " is a folder. Remove it with rmdir.");
  }
  fail_system("deleting " + in_quotes(location.path), error);
}

void Segment::remove_own_name() const {
  const HeldFile& named = stub_ ? *stub_ : *file_;
  if (location_.path.empty() || !named.is_at_path() || unlink(named.path().c_str()) != 0) return;
  if (stub_ && file_->is_at_path()) unlink(file_->path().c_str());
}

std::size_t Segment::read_start(std::span<std::byte> buffer) const {
  for (;;) {
    const ssize_t got = pread(descriptor(), buffer.data(), buffer.size(), 0);
    if (got >= 0) return static_cast<std::size_t>(got);
    if (errno != EINTR) fail_system("reading it", errno);
  }
}

void Segment::map(bool populate, std::uint64_t reserved_bytes) {
  reserved_ = std::min(round_up(std::min(reserved_bytes, size_)), size_);
  // A copy made with cp may have holes, and touching one on a full tmpfs is a SIGBUS.
  const std::uint64_t allocated = resident_bytes();
  if (allocated < reserved_) require_room(descriptor(), folder_, reserved_ - allocated);
  const bool fills_holes = writable_ && (is_sparse() || allocated < reserved_);
  map_as(populate && !fills_holes ? Mapping::Pages::populated : Mapping::Pages::on_demand);
  if (fills_holes) reserve_pages(pages(0, reserved_), folder_);
}

void Segment::map_as(Mapping::Pages kind) {
  try {
    mapping_ = std::make_unique<Mapping>(descriptor(), size_, writable_,
                                         is_sparse() ? Mapping::Pages::sparse : kind);
  } catch (const std::system_error& error) {
    // On hugetlbfs, the first mapping is what reserves the pages.
    const int cause = error.code().value();
    if (cause == ENOMEM && has_huge_pages() && resident_bytes() == 0) fail_no_huge_pages(size_, 0);
    fail_system("mapping its " + size_text(size_), cause);
  }
}

void Segment::lock() const {
  // Huge pages are never swapped, but mlock() would count them against its limit.
  if (!has_huge_pages()) lock_pages(memory(), is_sparse());
}

bool Segment::take_pages(std::uint64_t offset, std::uint64_t bytes) const noexcept {
  if (offset > size_ || bytes > size_ - offset) return false;
  if (bytes == 0) return true;
  const NoCancel no_cancel;
  const PageRange range = pages(offset - (offset % page_bytes_), round_up(offset + bytes));
  // Huge pages have a pool, whose end is an error and wakes no OOM killer.
  if (!has_huge_pages() && !allowance_.take(range.memory)) return false;
  if (allocate_pages(range) == 0) return true;
  give_back_pages(offset, bytes);
  return false;
}

void Segment::give_back_pages(std::uint64_t offset, std::uint64_t bytes) const noexcept {
  if (offset > size_) return;
  const std::uint64_t start = round_up(offset);
  const std::uint64_t end = (offset + std::min(bytes, size_ - offset)) / page_bytes_ * page_bytes_;
  if (start >= end) return;
  const NoCancel no_cancel;
  free_pages(pages(start, end));
  allowance_.expire();
}

std::uint64_t Segment::resident_bytes() const {
  return static_cast<std::uint64_t>(status().st_blocks) * S_BLKSIZE;
}

std::vector<std::uint64_t> Segment::bytes_on_nodes() const {
  std::vector<std::uint64_t> total;
  const auto count = [&](std::uint64_t start, std::uint64_t end, bool has_no_holes) {
    const std::span<std::byte> part = memory().subspan(start, end - start);
    if (has_no_holes) map_pages(part, page_bytes_);
    const std::vector<std::uint64_t> found = shm::bytes_on_nodes(part, page_bytes_);
    total.resize(found.size());
    std::ranges::transform(found, total, total.begin(), std::plus());
  };
  count(0, reserved_, true);
  if (!is_sparse()) return total;
  const Descriptor file = file_->reopen(false);  // whose offset we may move
  for (auto end = static_cast<off_t>(reserved_); std::cmp_less(end, size_);) {
    const off_t start = lseek(file.get(), end, SEEK_DATA);
    end = std::min(lseek(file.get(), start, SEEK_HOLE), static_cast<off_t>(size_));
    if (start < 0 || end <= start) break;
    // Some file systems, hugetlbfs among them, call everything data.
    const auto bytes = static_cast<std::uint64_t>(end - start);
    count(static_cast<std::uint64_t>(start), static_cast<std::uint64_t>(end),
          bytes <= resident_bytes());
  }
  return total;
}

Descriptor Segment::share() const {
  // After dropping root or changing it, a copy of our own descriptor is all that can be had.
  Descriptor shared = file_->try_reopen(writable_);
  if (!shared) shared = Descriptor(fcntl(required_descriptor(), F_DUPFD_CLOEXEC, 0));
  if (!shared) fail_system("copying its descriptor", errno);
  return shared;
}

}  // namespace shmq::shm
