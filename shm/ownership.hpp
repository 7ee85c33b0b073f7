// Who may use a segment.
#pragma once

#include <sys/stat.h>

#include <cstdint>
#include <string>

namespace shmq::shm {

struct Ownership {
  // `owner` and `group` are names or numbers; null or empty keeps the creator's.
  static Ownership parse(std::uint32_t mode, const char* owner, const char* group);

  void apply(int fd) const;

  mode_t mode;
  uid_t owner;  // -1 keeps it, as for chown()
  gid_t group;
};

// Such as "owner root, group video, mode 0660".
std::string describe_ownership(const struct stat& file);

// Whether a stranger may have planted it: everyone may write it, and it is neither ours nor root's.
bool is_untrusted(const struct stat& file);

}  // namespace shmq::shm
