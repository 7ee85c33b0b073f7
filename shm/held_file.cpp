#include "shm/held_file.hpp"

#include <cerrno>
#include <utility>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

constexpr int kOpenFlags = O_NONBLOCK | O_NOCTTY | O_CLOEXEC;

Descriptor open_through_proc(int fd, bool writable) {
  return Descriptor(open(proc_path(fd).c_str(), (writable ? O_RDWR : O_RDONLY) | kOpenFlags));
}

[[noreturn]] void fail_closed() {
  fail(SHMQ_SYSTEM,
       "this program has closed the library's descriptor of it, and it cannot be opened again. "
       "Close descriptors before opening queues, not after.");
}

}  // namespace

Descriptor open_plainly(const std::string& path, bool writable) {
  return Descriptor(open(path.c_str(), (writable ? O_RDWR : O_RDONLY) | O_NOFOLLOW | kOpenFlags));
}

std::string proc_path(int fd) { return "/proc/thread-self/fd/" + std::to_string(fd); }

HeldFile::HeldFile(Descriptor file, std::string path, bool writable)
    : HeldFile(std::move(file), std::move(path), writable, true) {}

HeldFile::HeldFile(Descriptor file, std::string path, bool writable, bool is_own_description)
    : path_(std::move(path)), writable_(writable) {
  struct stat opened;
  if (fstat(file.get(), &opened) != 0) fail_system("examining its file", errno);
  device_ = opened.st_dev;
  inode_ = opened.st_ino;
  was_named_ = !path_.empty() || opened.st_nlink != 0;
  const int fd = file.release();
  file_ = is_own_description && S_ISREG(opened.st_mode) ? with_mark(fd) : Marked{fd, 0};
}

std::unique_ptr<HeldFile> HeldFile::borrow(int fd, std::string path, bool writable) {
  Descriptor file = open_through_proc(fd, writable);
  const bool is_own_description = static_cast<bool>(file);
  if (!file) file = Descriptor(fcntl(fd, F_DUPFD_CLOEXEC, 0));
  if (!file) fail_system("copying its descriptor", errno);
  return std::unique_ptr<HeldFile>(
      new HeldFile(std::move(file), std::move(path), writable, is_own_description));
}

HeldFile::~HeldFile() {
  if (const Marked file = file_; is_ours(file)) Descriptor::close(file.fd);
}

HeldFile::Marked HeldFile::with_mark(int fd) {
  constexpr std::uint32_t kFirst = std::uint32_t{1}
                                   << 30;  // any file system can seek to twice this
  static constinit std::atomic<std::uint32_t> count{0};
  const auto mark = static_cast<std::int32_t>(kFirst + (count++ % kFirst));
  return {fd, lseek(fd, mark, SEEK_SET) == mark ? mark : 0};
}

bool HeldFile::link(const std::string& path) {
  const std::string unnamed = proc_path(required_descriptor());
  if (linkat(AT_FDCWD, unnamed.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) != 0) {
    const int error = errno;
    if (error == EEXIST) return false;
    if (error == ENOENT) fail(SHMQ_UNSUPPORTED, "/proc or the queue folder is missing. Mount it.");
    fail_system("naming its file", error);
  }
  path_ = path;
  was_named_ = true;
  return true;
}

bool HeldFile::is_same_file(const struct stat& file) const {
  return file.st_dev == device_ && file.st_ino == inode_;
}

bool HeldFile::refers_to_file(int fd) const {
  struct stat file;
  return fd >= 0 && fstat(fd, &file) == 0 && is_same_file(file);
}

bool HeldFile::is_ours(Marked file) const {
  return refers_to_file(file.fd) && (file.mark == 0 || lseek(file.fd, 0, SEEK_CUR) == file.mark);
}

bool HeldFile::is_at_path() const {
  struct stat named;
  return lstat(path_.c_str(), &named) == 0 && is_same_file(named);
}

int HeldFile::descriptor() const {
  Marked known = file_;
  if (is_ours(known)) return known.fd;
  const NoCancel no_cancel;
  if (!is_at_path()) return -1;
  Descriptor again = open_plainly(path_, writable_);
  if (!refers_to_file(again.get())) return -1;
  // If this fails, another thread has just done the same.
  return file_.compare_exchange_strong(known, with_mark(again.get())) ? again.release() : known.fd;
}

int HeldFile::required_descriptor() const {
  const int fd = descriptor();
  if (fd < 0) fail_closed();
  return fd;
}

Descriptor HeldFile::try_reopen(bool writable) const {
  if (is_at_path()) {
    if (Descriptor again = open_plainly(path_, writable); refers_to_file(again.get())) return again;
  }
  const int fd = descriptor();
  if (fd >= 0) return open_through_proc(fd, writable);
  errno = EBADF;
  return {};
}

Descriptor HeldFile::reopen(bool writable) const {
  Descriptor again = try_reopen(writable);
  if (again) return again;
  if (errno == EBADF) fail_closed();
  if (errno == ENOENT) fail(SHMQ_UNSUPPORTED, "/proc is missing. Mount it.");
  fail_system("opening it again", errno);
}

struct stat HeldFile::status() const {
  struct stat file;
  if (fstat(required_descriptor(), &file) != 0) fail_system("examining its file", errno);
  return file;
}

bool HeldFile::is_gone() const {
  if (!was_named_) return false;
  struct stat own;
  const int fd = descriptor();
  const bool is_open = fd >= 0 && fstat(fd, &own) == 0 && is_same_file(own);
  if (is_open && own.st_nlink == 0) return true;
  if (path_.empty()) return false;
  // A missing name alone proves nothing: this process may have changed its root.
  struct stat named;
  if (lstat(path_.c_str(), &named) == 0) return named.st_dev == device_ && !is_same_file(named);
  if (is_open || errno != ENOENT) return false;
  struct stat folder;
  return stat(path_.substr(0, path_.rfind('/') + 1).c_str(), &folder) == 0 &&
         folder.st_dev == device_;
}

}  // namespace shmq::shm
