#include "shm/kernel_text.hpp"

#include <array>
#include <cstdlib>

#include "shm/descriptor.hpp"

namespace shmq::shm {

std::string read_text(const std::string& path) {
  const Descriptor file(open(path.c_str(), O_RDONLY | O_CLOEXEC));
  std::string text;
  std::array<char, 4096> block;
  for (ssize_t got = 0; (got = read(file.get(), block.data(), block.size())) > 0;) {
    text.append(block.data(), static_cast<std::size_t>(got));
  }
  return text;
}

std::optional<std::uint64_t> number_in(const std::string& text, std::string_view key, int base) {
  const std::size_t at = text.find(key);
  if (at == std::string::npos) return {};
  const char* start = text.c_str() + at + key.size();
  char* end = nullptr;
  const std::uint64_t number = std::strtoull(start, &end, base);
  return end != start ? std::optional(number) : std::nullopt;
}

}  // namespace shmq::shm
