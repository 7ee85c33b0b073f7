#include "shm/segment.hpp"

#include <fcntl.h>
#include <linux/magic.h>
#include <sys/mman.h>
#include <sys/vfs.h>

#include <boost/interprocess/mapped_region.hpp>
#include <cerrno>
#include <utility>

#include "shm/failure.hpp"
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

std::string proc_path(int fd) { return "/proc/thread-self/fd/" + std::to_string(fd); }

[[noreturn]] void fail_exists() {
  fail(SHMQ_EXISTS,
       "it exists already. Use it as it is (--if-missing), or remove it first (qtool rm).");
}

[[noreturn]] void fail_not_a_file(const Location& location) {
  fail(SHMQ_CORRUPT, quoted(location.path) + " is not a regular file. Remove it.");
}

[[noreturn]] void fail_to_open(const Location& location, int error) {
  if (error == ENOENT || error == ENOTDIR) fail_not_found(location);
  if (error == EISDIR || error == ENXIO) fail_not_a_file(location);
  if (error == ELOOP) {
    fail(SHMQ_DENIED, quoted(location.path) +
                          " is a symbolic link, and those are not followed. Remove it, or name "
                          "the real folder with --dir.");
  }
  if (struct stat file; error == EACCES && lstat(location.path.c_str(), &file) == 0) {
    fail(SHMQ_DENIED, "permission denied: it has " + describe_ownership(file) +
                          ". Run as that owner, or have it created with --mode 0660 and a --group "
                          "that you are in.");
  }
  fail_system("opening " + quoted(location.path), error);
}

}  // namespace

Segment::Segment(Location location, const New& wanted)
    : location_(std::move(location)), named_(false) {
  // publish() has the last word. This only saves reserving memory in vain.
  if (struct stat file; lstat(location_.path.c_str(), &file) == 0) fail_exists();
  file_ = Descriptor(open(location_.directory.c_str(), O_TMPFILE | O_RDWR | O_CLOEXEC, 0600));
  if (!file_) {
    const int error = errno;
    if (error == ENOENT || error == ENOTDIR) fail_not_found(location_);
    fail_system("making a file in " + quoted(location_.directory), error);
  }
  // The umask may have left too little for reopen().
  if (fchmod(file_.get(), 0600) != 0) fail_system("setting its mode", errno);
  identify();
  if (wanted.huge_pages && std::cmp_equal(page_bytes_, getpagesize())) {
    fail(SHMQ_UNSUPPORTED, quoted(location_.directory) +
                               " is not on hugetlbfs. Choose a folder that is, with --dir.");
  }
  size_ = (wanted.bytes + page_bytes_ - 1) / page_bytes_ * page_bytes_;
  require_room(file_.get(), location_.directory, size_);
  while (ftruncate(file_.get(), static_cast<off_t>(size_)) != 0) {
    if (errno != EINTR) fail_system("setting its size", errno);
  }
  map_with(0);
  wanted.placement.apply(memory());
  reserve_pages(file_.get(), location_.directory, size_);
  for (std::uint64_t offset = 0; offset < size_; offset += page_bytes_) {
    *static_cast<volatile std::byte*>(&memory()[offset]) = {};
  }
}

Segment::Segment(Location location, const Existing& wanted)
    : location_(std::move(location)), writable_(wanted.writable), file_(open_by_name()) {
  if (!file_) fail_to_open(location_, errno);
  identify();
  const struct stat file = status();
  if (!S_ISREG(file.st_mode)) fail_not_a_file(location_);
  if (is_untrusted(file) && !wanted.allow_untrusted) {
    fail(SHMQ_DENIED, "another user owns it and everyone may write it (" +
                          describe_ownership(file) +
                          "). If you trust them all, allow it with --allow-untrusted.");
  }
}

Segment::~Segment() {
  // The program may have closed our descriptor, and its number may be another file's by now.
  if (!refers_to_file(file_.get())) file_.release();
}

void Segment::identify() {
  struct stat file;
  struct statfs system;
  if (fstat(file_.get(), &file) != 0 || fstatfs(file_.get(), &system) != 0) {
    fail_system("examining its file", errno);
  }
  device_ = file.st_dev;
  inode_ = file.st_ino;
  size_ = static_cast<std::uint64_t>(file.st_size);
  page_bytes_ =
      static_cast<std::size_t>(system.f_type == HUGETLBFS_MAGIC ? system.f_bsize : getpagesize());
}

void Segment::publish(const Ownership& ownership) {
  ownership.apply(file_.get());
  const std::string unnamed = proc_path(file_.get());
  if (linkat(AT_FDCWD, unnamed.c_str(), AT_FDCWD, location_.path.c_str(), AT_SYMLINK_FOLLOW) != 0) {
    const int error = errno;
    if (error == EEXIST) fail_exists();
    if (error == ENOENT) fail(SHMQ_UNSUPPORTED, "/proc or the queue folder is missing. Mount it.");
    fail_system("naming its file", error);
  }
  named_ = true;
}

std::size_t Segment::read_start(std::span<std::byte> buffer) const {
  for (;;) {
    const ssize_t got = pread(file_.get(), buffer.data(), buffer.size(), 0);
    if (got >= 0) return static_cast<std::size_t>(got);
    if (errno != EINTR) fail_system("reading it", errno);
  }
}

void Segment::map(bool populate) {
  // A copy made with cp may have holes, and touching one on a full tmpfs is a SIGBUS.
  const auto allocated = static_cast<std::uint64_t>(status().st_blocks) * S_BLKSIZE;
  if (allocated < size_) {
    require_room(file_.get(), location_.directory, size_ - allocated);
    if (writable_) reserve_pages(file_.get(), location_.directory, size_);
  }
  map_with(populate ? MAP_POPULATE : 0);
}

void Segment::map_with(int options) {
  try {
    region_ = std::make_unique<ipc::mapped_region>(Mappable{file_.get()},
                                                   writable_ ? ipc::read_write : ipc::read_only, 0,
                                                   size_, nullptr, options);
  } catch (const ipc::interprocess_exception& error) {
    fail_system("mapping its " + size_text(size_), error.get_native_error());
  }
}

std::span<std::byte> Segment::memory() const {
  return {static_cast<std::byte*>(region_->get_address()), region_->get_size()};
}

bool Segment::is_same_file(const struct stat& file) const {
  return file.st_dev == device_ && file.st_ino == inode_;
}

bool Segment::refers_to_file(int fd) const {
  struct stat file;
  return fstat(fd, &file) == 0 && is_same_file(file);
}

Descriptor Segment::open_by_name() const {
  // O_NONBLOCK: the name may be a planted FIFO.
  const int flags = O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
  return Descriptor(open(location_.path.c_str(), (writable_ ? O_RDWR : O_RDONLY) | flags));
}

int Segment::descriptor() const {
  const std::scoped_lock lock(file_mutex_);
  if (!refers_to_file(file_.get())) {
    file_.release();
    if (Descriptor again = open_by_name(); refers_to_file(again.get())) file_ = std::move(again);
  }
  return file_.get();
}

Descriptor Segment::reopen() const {
  if (Descriptor again = open_by_name(); refers_to_file(again.get())) return again;
  Descriptor again(open(proc_path(descriptor()).c_str(), O_RDWR | O_CLOEXEC));
  if (again) return again;
  if (errno == ENOENT) fail(SHMQ_UNSUPPORTED, "/proc is missing. Mount it.");
  fail_system("opening it again", errno);
}

struct stat Segment::status() const {
  struct stat file;
  if (fstat(descriptor(), &file) != 0) fail_system("examining its file", errno);
  return file;
}

bool Segment::is_gone() const {
  if (!named_) return false;
  struct stat own;
  const bool is_open = fstat(descriptor(), &own) == 0;
  if (is_open && own.st_nlink == 0) return true;
  // A missing name alone proves nothing: this process may have changed its root.
  struct stat named;
  if (lstat(location_.path.c_str(), &named) != 0) return !is_open && errno == ENOENT;
  return named.st_dev == device_ && !is_same_file(named);
}

}  // namespace shmq::shm
