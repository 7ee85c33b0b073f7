#include "shm/failure.hpp"

#include <array>
#include <cerrno>
#include <cstdio>
#include <system_error>

namespace shmq::shm {

void fail(shmq_status status, const std::string& text) { throw Error(status, text); }

void fail_system(const std::string& what, int error) {
  const std::string cause = what + " failed (" + errno_text(error) + "). ";
  switch (error) {
    case EMFILE:
    case ENFILE:
      fail(SHMQ_SYSTEM, cause + "Close some files, or raise the limit (ulimit -n).");
    case ENOMEM:
      fail(SHMQ_NO_SPACE, cause + "Free some memory, or raise this process's limit (ulimit -v).");
    case EACCES:
    case EPERM:
    case EROFS:
      fail(SHMQ_DENIED, cause + "Check the permissions, and any sandbox around this process.");
    default:
      fail(SHMQ_SYSTEM, cause + "Check that the queue folder is on a tmpfs, as /dev/shm is.");
  }
}

std::string errno_text(int error) { return std::generic_category().message(error); }

std::string in_quotes(std::string_view text) {
  constexpr std::size_t kLongest = 256;
  constexpr std::string_view kHex = "0123456789abcdef";
  std::string out = "\"";
  for (const char c : text.substr(0, kLongest)) {
    const auto byte = static_cast<unsigned char>(c);
    if (byte < ' ' || byte > '~') {
      out += {'\\', 'x', kHex[byte / 16], kHex[byte % 16]};
      continue;
    }
    if (c == '"' || c == '\\') out += '\\';
    out += c;
  }
  return out + (text.size() > kLongest ? "...\"" : "\"");
}

std::string size_text(std::uint64_t bytes) {
  if (bytes < 1024) return std::to_string(bytes) + " B";
  constexpr std::array kUnits{"KiB", "MiB", "GiB", "TiB", "PiB", "EiB"};
  std::size_t unit = 0;
  double value = static_cast<double>(bytes) / 1024;
  while (value >= 1024) {
    value /= 1024;
    ++unit;
  }
  std::array<char, 32> text{};
  std::snprintf(text.data(), text.size(), "%.1f %s", value, kUnits.at(unit));
  return text.data();
}

}  // namespace shmq::shm
