#include "shm/huge_pages.hpp"

#include <dirent.h>
#include <linux/magic.h>
#include <mntent.h>
#include <sys/random.h>
#include <sys/vfs.h>

#include <algorithm>
#include <array>
#include <cerrno>
#include <cinttypes>
#include <cstdio>
#include <cstdlib>
#include <memory>
#include <string_view>
#include <vector>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

constexpr std::string_view kStubMagic = "shmq huge pages\n";
constexpr std::size_t kTokenLength = 16;
constexpr std::size_t kStubBytes = kStubMagic.size() + kTokenLength + 1;
constexpr std::string_view kUsualMount = "/dev/hugepages";

std::string hex(std::uint64_t value, int digits) {
  std::array<char, 17> text{};
  std::snprintf(text.data(), text.size(), "%0*" PRIx64, digits, value);
  return text.data();
}

bool is_token(std::string_view text) {
  return text.size() == kTokenLength && text.find_first_not_of("0123456789abcdef") == text.npos;
}

// Each ends in a slash. The usual one is first.
std::vector<std::string> huge_mounts() {
  std::vector<std::string> mounts;
  const std::unique_ptr<FILE, int (*)(FILE*)> table(setmntent("/proc/thread-self/mounts", "re"),
                                                    endmntent);
  if (!table) return mounts;
  std::array<char, 2 * PATH_MAX> line;
  for (mntent entry; getmntent_r(table.get(), &entry, line.data(), line.size()) != nullptr;) {
    if (entry.mnt_type != std::string_view("hugetlbfs")) continue;
    // A later mount may hide it.
    struct statfs system;
    if (statfs(entry.mnt_dir, &system) != 0 || system.f_type != HUGETLBFS_MAGIC) continue;
    mounts.insert(entry.mnt_dir == kUsualMount ? mounts.begin() : mounts.end(),
                  std::string(entry.mnt_dir) + '/');
  }
  return mounts;
}

bool may_write(const std::string& folder) {
  return faccessat(AT_FDCWD, folder.c_str(), W_OK | X_OK, AT_EACCESS) == 0;
}

bool is_same_folder(const std::string& one, const std::string& other) {
  struct stat a;
  struct stat b;
  return stat(one.c_str(), &a) == 0 && stat(other.c_str(), &b) == 0 && a.st_dev == b.st_dev &&
         a.st_ino == b.st_ino;
}

// How the names of a queue folder's segments begin: the same in every container that shares it.
std::string prefix_of(const struct stat& folder) {
  return "shmq-huge-" + hex(folder.st_dev, 8) + '-' + hex(folder.st_ino, 16) + '-';
}

std::string segment_name(const Location& location, const std::string& token) {
  struct stat folder;
  if (stat(location.directory.c_str(), &folder) != 0) fail_not_found(location);
  return prefix_of(folder) + token + '.' + location.name;
}

// Empty if the file is no stub. No value if it cannot be read.
std::optional<std::string> read_token(int fd) {
  struct stat file;
  if (fstat(fd, &file) != 0) return {};
  if (!S_ISREG(file.st_mode) || file.st_size != kStubBytes) return "";
  std::string text(kStubBytes, '\0');
  if (pread(fd, text.data(), text.size(), 0) < 0) return {};
  const std::string token = text.substr(kStubMagic.size(), kTokenLength);
  return text.starts_with(kStubMagic) && is_token(token) ? token : "";
}

// One file may be seen through several mounts: the writable ones come first. A stranger's file of
// the same name is passed over.
std::vector<std::string> mounts_with(const std::string& name, uid_t owner) {
  std::vector<std::string> mounts = huge_mounts();
  std::erase_if(mounts, [&](const std::string& mount) {
    struct stat file;
    return lstat((mount + name).c_str(), &file) != 0 || !S_ISREG(file.st_mode) ||
           file.st_uid != owner;
  });
  std::partition(mounts.begin(), mounts.end(), may_write);
  return mounts;
}

// A creator locks byte 0 of the segment, which is no lease, until the stub is linked in.
bool creation_lock(int fd, int command, struct flock& lock, short type) {
  lock = {};
  lock.l_type = type;
  lock.l_len = 1;
  return fcntl(fd, command, &lock) == 0;
}

// When in doubt, it is not. The lock is tested first: once that is free, no stub can still appear.
bool is_orphan(const std::string& path, const std::string& stub_path, const std::string& token) {
  const Descriptor segment = open_plainly(path, false);
  struct flock lock;
  if (!creation_lock(segment.get(), F_OFD_GETLK, lock, F_RDLCK) || lock.l_type != F_UNLCK) {
    return false;
  }
  const Descriptor stub = open_plainly(stub_path, false);
  if (!stub) return errno == ENOENT;
  return read_token(stub.get()).value_or(token) != token;
}

}  // namespace

std::size_t huge_page_bytes(int fd) {
  struct statfs system;
  if (fstatfs(fd, &system) != 0) fail_system("examining its file", errno);
  return system.f_type == HUGETLBFS_MAGIC ? static_cast<std::size_t>(system.f_bsize) : 0;
}

std::string choose_huge_mount(std::uint64_t bytes) {
  const std::vector<std::string> mounts = huge_mounts();
  if (const char* chosen = secure_getenv("SHMQ_HUGE_DIR"); chosen != nullptr && *chosen != '\0') {
    for (const std::string& mount : mounts) {
      if (is_same_folder(mount, chosen)) return mount;
    }
    fail(SHMQ_UNSUPPORTED, "SHMQ_HUGE_DIR is " + in_quotes(chosen) +
                               ", which is not a mount point of hugetlbfs. Choose one that "
                               "`findmnt -t hugetlbfs` lists.");
  }
  if (mounts.empty()) {
    fail(SHMQ_UNSUPPORTED, "it needs " + size_text(bytes) +
                               " of huge pages, but no hugetlbfs is mounted. As root, mount it "
                               "(mount -m -t hugetlbfs none /dev/hugepages) and reserve pages "
                               "(sysctl vm.nr_hugepages=N).");
  }
  const auto mount = std::find_if(mounts.begin(), mounts.end(), may_write);
  if (mount != mounts.end()) return *mount;
  fail(SHMQ_DENIED, "this user may not make files in " + in_quotes(mounts.front()) +
                        " or any other hugetlbfs. Create it as root with --owner, or mount one "
                        "with -o gid=GROUP,mode=1770.");
}

bool link_with_stub(HeldFile& segment, const std::string& mount, HeldFile& stub,
                    const Location& location) {
  std::uint64_t random = 0;
  while (getrandom(&random, sizeof(random), 0) < 0) {
    if (errno != EINTR) fail_system("getrandom", errno);
  }
  const std::string token = hex(random, kTokenLength);
  const std::string text = std::string(kStubMagic) + token + '\n';
  if (pwrite(stub.descriptor(), text.data(), text.size(), 0) != kStubBytes) {
    fail(SHMQ_NO_SPACE, in_quotes(location.directory) + " has no room for its name (" +
                            errno_text(errno) + "). Make room there (Docker: --shm-size).");
  }

  struct flock lock;
  if (!creation_lock(segment.descriptor(), F_OFD_SETLK, lock, F_WRLCK)) {
    fail_system("locking it", errno);
  }
  const std::string path = mount + segment_name(location, token);
  if (!segment.link(path)) fail_system("naming its file", EEXIST);
  bool is_linked = false;
  try {
    is_linked = stub.link(location.path);
  } catch (const Error&) {
    unlink(path.c_str());
    throw;
  }
  creation_lock(segment.descriptor(), F_OFD_SETLK, lock, F_UNLCK);
  // A remover that came while the lock was held has left the segment to us.
  if (!is_linked || stub.is_gone()) unlink(path.c_str());
  return is_linked;
}

std::optional<std::string> follow_stub(const HeldFile& file, const Location& location) {
  const std::string token = read_token(file.descriptor()).value_or("");
  if (token.empty()) return {};
  const std::string name = segment_name(location, token);
  const std::vector<std::string> mounts = mounts_with(name, file.status().st_uid);
  if (!mounts.empty()) return mounts.front() + name;
  if (file.is_gone()) fail_not_found(location);
  fail(SHMQ_CORRUPT, "it is on huge pages, but no hugetlbfs here has a file " + in_quotes(name) +
                         " of the same owner. Mount the one that it was created on, or remove it "
                         "(qtool rm) and create it again.");
}

void require_removable(const Location& location) {
  const Descriptor stub = open_plainly(location.path, false);
  if (!stub) return;
  const std::string token = read_token(stub.get()).value_or("");
  struct stat file;
  if (token.empty() || fstat(stub.get(), &file) != 0) return;
  const std::vector<std::string> mounts = mounts_with(segment_name(location, token), file.st_uid);
  if (mounts.empty() || may_write(mounts.front())) return;
  fail(SHMQ_DENIED, "its huge pages are in " + in_quotes(mounts.front()) +
                        ", where this user may not delete files. Remove it as root.");
}

void clear_orphans(const std::string& directory) {
  const std::vector<std::string> mounts = huge_mounts();
  struct stat folder;
  if (mounts.empty() || stat(directory.c_str(), &folder) != 0) return;
  const std::string prefix = prefix_of(folder);
  const std::size_t name_start = prefix.size() + kTokenLength + 1;
  for (const std::string& mount : mounts) {
    const std::unique_ptr<DIR, int (*)(DIR*)> files(opendir(mount.c_str()), closedir);
    while (const dirent* entry = files ? readdir(files.get()) : nullptr) {
      const std::string file = entry->d_name;
      if (!file.starts_with(prefix) || file.size() <= name_start) continue;
      const std::string token = file.substr(prefix.size(), kTokenLength);
      const std::string path = mount + file;
      if (is_token(token) && is_orphan(path, path_of(directory, file.substr(name_start)), token)) {
        unlink(path.c_str());
      }
    }
  }
}

}  // namespace shmq::shm
