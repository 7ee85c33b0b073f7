#include "shm/held_file.hpp"

#include <cerrno>
#include <utility>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

std::string proc_path(int fd) { return "/proc/thread-self/fd/" + std::to_string(fd); }

}  // namespace

Descriptor open_plainly(const std::string& path, bool writable) {
  const int flags = O_NOFOLLOW | O_NONBLOCK | O_NOCTTY | O_CLOEXEC;
  return Descriptor(open(path.c_str(), (writable ? O_RDWR : O_RDONLY) | flags));
}

HeldFile::HeldFile(Descriptor file, std::string path, bool writable)
    : file_(std::move(file)), path_(std::move(path)), writable_(writable) {
  struct stat opened;
  if (fstat(file_.get(), &opened) != 0) fail_system("examining its file", errno);
  device_ = opened.st_dev;
  inode_ = opened.st_ino;
}

HeldFile::~HeldFile() {
  // The program may have closed our descriptor, and its number may be another file's by now.
  if (!refers_to_file(file_.get())) file_.release();
}

bool HeldFile::link(const std::string& path) {
  const std::string unnamed = proc_path(file_.get());
  if (linkat(AT_FDCWD, unnamed.c_str(), AT_FDCWD, path.c_str(), AT_SYMLINK_FOLLOW) != 0) {
    const int error = errno;
    if (error == EEXIST) return false;
    if (error == ENOENT) fail(SHMQ_UNSUPPORTED, "/proc or the queue folder is missing. Mount it.");
    fail_system("naming its file", error);
  }
  path_ = path;
  return true;
}

bool HeldFile::is_same_file(const struct stat& file) const {
  return file.st_dev == device_ && file.st_ino == inode_;
}

// NOLINTBEGIN(clang-analyzer-unix.StdCLibraryFunctions): fstat(-1) fails, which is the answer.
bool HeldFile::refers_to_file(int fd) const {
  struct stat file;
  return fstat(fd, &file) == 0 && is_same_file(file);
}

int HeldFile::descriptor() const {
  const std::scoped_lock lock(mutex_);
  if (!refers_to_file(file_.get())) {
    file_.release();
    Descriptor again = open_plainly(path_, writable_);
    if (refers_to_file(again.get())) file_ = std::move(again);
  }
  return file_.get();
}

Descriptor HeldFile::reopen() const {
  if (Descriptor again = open_plainly(path_, writable_); refers_to_file(again.get())) return again;
  Descriptor again(open(proc_path(descriptor()).c_str(), O_RDWR | O_CLOEXEC));
  if (again) return again;
  if (errno == ENOENT) fail(SHMQ_UNSUPPORTED, "/proc is missing. Mount it.");
  fail_system("opening it again", errno);
}

struct stat HeldFile::status() const {
  struct stat file;
  if (fstat(descriptor(), &file) != 0) fail_system("examining its file", errno);
  return file;
}

bool HeldFile::is_gone() const {
  if (path_.empty()) return false;
  struct stat own;
  const bool is_open = fstat(descriptor(), &own) == 0;
  if (is_open && own.st_nlink == 0) return true;
  // A missing name alone proves nothing: this process may have changed its root.
  struct stat named;
  if (lstat(path_.c_str(), &named) == 0) return named.st_dev == device_ && !is_same_file(named);
  if (is_open || errno != ENOENT) return false;
  struct stat folder;
  return stat(path_.substr(0, path_.rfind('/') + 1).c_str(), &folder) == 0 &&
         folder.st_dev == device_;
}
// NOLINTEND(clang-analyzer-unix.StdCLibraryFunctions)

}  // namespace shmq::shm
