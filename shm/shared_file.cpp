#include "shm/shared_file.hpp"

#include <fcntl.h>
#include <sys/mman.h>

#include <cerrno>
#include <filesystem>
#include <utility>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

namespace fs = std::filesystem;

constexpr int kSizeSeals = F_SEAL_SHRINK | F_SEAL_GROW;

}  // namespace

std::unique_ptr<HeldFile> make_anonymous(bool huge_pages) {
  constexpr unsigned kNeverExecutable = 8;  // MFD_NOEXEC_SEAL, which a system may insist on
  const unsigned flags = MFD_CLOEXEC | MFD_ALLOW_SEALING | (huge_pages ? MFD_HUGETLB : 0);
  Descriptor file(memfd_create("shmq", flags | kNeverExecutable));
  if (!file && errno == EINVAL) file = Descriptor(memfd_create("shmq", flags));
  if (!file && huge_pages && errno != EMFILE && errno != ENFILE) {
    fail(SHMQ_UNSUPPORTED, "this system gives no anonymous huge pages (" + errno_text(errno) +
                               "). Do without huge pages.");
  }
  if (!file) fail_system("memfd_create", errno);
  return std::make_unique<HeldFile>(std::move(file), "", true);
}

void seal_size(int fd) {
  if (fcntl(fd, F_ADD_SEALS, kSizeSeals | F_SEAL_SEAL) != 0) fail_system("sealing it", errno);
}

bool is_sealed(int fd) {
  const int seals = fcntl(fd, F_GET_SEALS);
  return seals >= 0 && (seals & kSizeSeals) == kSizeSeals;
}

void require_usable(int fd, bool writable) {
  const std::string subject = "descriptor " + std::to_string(fd);
  struct stat file;
  const int flags = fcntl(fd, F_GETFL);
  if (flags < 0 || fstat(fd, &file) != 0) {
    fail(SHMQ_INVALID, subject +
                           " is not open. Pass one from shmq_share, and clear its FD_CLOEXEC if "
                           "it must outlast an exec.");
  }
  if (!S_ISREG(file.st_mode) || (flags & O_PATH) != 0 || (flags & O_ACCMODE) == O_WRONLY) {
    fail(SHMQ_INVALID, subject + " is not a queue's. Pass one from shmq_share.");
  }
  if (writable && (flags & O_ACCMODE) != O_RDWR) {
    fail(SHMQ_DENIED, subject +
                          " is open for reading only. Ask for SHMQ_ACCESS_READ, or share a handle "
                          "that may write.");
  }
}

std::string find_path(int fd) {
  struct stat file;
  if (fstat(fd, &file) != 0 || file.st_nlink == 0) return {};
  const auto leads_to_file = [&](const fs::path& path) {
    struct stat named;
    return lstat(path.c_str(), &named) == 0 && named.st_dev == file.st_dev &&
           named.st_ino == file.st_ino;
  };
  std::error_code error;
  const fs::path shown = fs::read_symlink(proc_path(fd), error);
  if (leads_to_file(shown)) return shown;
  // A creator's descriptor goes on showing the folder and no name.
  for (fs::directory_iterator entry(shown.parent_path(), error), end; entry != end;
       entry.increment(error)) {
    if (leads_to_file(entry->path())) return entry->path();
  }
  return {};
}

}  // namespace shmq::shm
