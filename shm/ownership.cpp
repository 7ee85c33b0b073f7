#include "shm/ownership.hpp"

#include <grp.h>
#include <pwd.h>
#include <unistd.h>

#include <array>
#include <cerrno>
#include <charconv>
#include <cstdio>
#include <cstring>
#include <optional>
#include <vector>

#include "shm/failure.hpp"

namespace shmq::shm {
namespace {

constexpr auto kKeep = static_cast<id_t>(-1);

struct Account {
  id_t id;
  std::string name;
};

Account account_of(const passwd& user) { return {user.pw_uid, user.pw_name}; }
Account account_of(const group& members) { return {members.gr_gid, members.gr_name}; }

// `find` is getpwnam_r or one of its kin.
template <class Key, class Entry>
std::optional<Account> look_up(int (*find)(Key, Entry*, char*, std::size_t, Entry**), Key key) {
  for (std::vector<char> buffer(1024);; buffer.resize(buffer.size() * 2)) {
    Entry entry;
    Entry* found = nullptr;
    if (find(key, &entry, buffer.data(), buffer.size(), &found) == ERANGE) continue;
    return found != nullptr ? std::optional(account_of(entry)) : std::nullopt;
  }
}

id_t parse_id(const char* text, auto find, const std::string& kind, const std::string& database) {
  if (text == nullptr || *text == '\0') return kKeep;
  if (const auto account = look_up(find, text)) return account->id;
  id_t id = 0;
  const char* end = text + std::strlen(text);
  const auto [stop, error] = std::from_chars(text, end, id);
  if (error == std::errc{} && stop == end && id != kKeep) return id;
  fail(SHMQ_INVALID, "there is no " + kind + " " + in_quotes(text) +
                         ". Give a number, or a name that `getent " + database + "` lists.");
}

std::string name_of(auto find, id_t id) {
  const auto account = look_up(find, id);
  return account ? account->name : std::to_string(id);
}

std::string octal(std::uint32_t mode) {
  std::array<char, 16> text{};
  std::snprintf(text.data(), text.size(), "0%03o", mode);
  return text.data();
}

}  // namespace

Ownership Ownership::parse(std::uint32_t mode, const char* owner, const char* group) {
  if (mode > 0777) {
    fail(SHMQ_INVALID,
         "the mode " + octal(mode) + " is above 0777. Write it in octal, as in 0660.");
  }
  return {.mode = mode,
          .owner = parse_id(owner, getpwnam_r, "user", "passwd"),
          .group = parse_id(group, getgrnam_r, "group", "group")};
}

void Ownership::apply(int fd) const {
  if ((owner != kKeep || group != kKeep) && fchown(fd, owner, group) != 0) {
    fail(SHMQ_DENIED, "it cannot be given that owner or group (" + errno_text(errno) +
                          "). Choose a group that you are in, or create it as root.");
  }
  if (fchmod(fd, mode) != 0) fail_system("setting its mode", errno);
}

std::string describe_ownership(const struct stat& file) {
  return "owner " + name_of(getpwuid_r, file.st_uid) + ", group " +
         name_of(getgrgid_r, file.st_gid) + ", mode " + octal(file.st_mode & 0777);
}

bool is_untrusted(const struct stat& file) {
  return (file.st_mode & S_IWOTH) != 0 && file.st_uid != geteuid() && file.st_uid != 0;
}

}  // namespace shmq::shm
