#include "tools/commands/apply/config_file.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <filesystem>
#include <string_view>

#include "tools/commands/apply/nesting.hpp"
#include "tools/common/descriptor.hpp"
#include "tools/common/text.hpp"
#include "tools/common/units.hpp"

namespace qtool {
namespace {

namespace fs = std::filesystem;
using namespace std::string_view_literals;

constexpr std::size_t kLargestFile = std::size_t{1} << 20;
constexpr std::size_t kLongestLine = 4096;

std::string read_bytes(const std::string& path) {
  const std::string action = "read " + quote(path);
  const Descriptor file = require_descriptor(
      path == "-" ? dup(STDIN_FILENO) : open(path.c_str(), O_RDONLY | O_CLOEXEC), action);
  std::string bytes;
  std::array<char, 16384> block;
  while (bytes.size() <= kLargestFile) {
    const ssize_t got = read(file.get(), block.data(), block.size());
    if (got == 0) return bytes;
    if (got < 0) throw system_failure(action);
    bytes.append(block.data(), static_cast<std::size_t>(got));
  }
  throw UsageError(fmt::format("{}: the file is larger than {}. Split it into several.",
                               printable(path), format_size(kLargestFile)));
}

// By the byte-order mark, or else by where the zeros of the first ASCII characters fall.
const char* wide_encoding(std::string_view bytes) {
  std::string zeros;
  for (const char byte : bytes.substr(0, 4)) zeros += byte == '\0' ? '0' : 'x';
  if (bytes.starts_with("\xff\xfe\0\0"sv) || zeros == "x000") return "UTF-32LE";
  if (bytes.starts_with("\0\0\xfe\xff"sv) || zeros == "000x") return "UTF-32BE";
  if (bytes.starts_with("\xff\xfe") || zeros == "x0x0") return "UTF-16LE";
  if (bytes.starts_with("\xfe\xff") || zeros == "0x0x") return "UTF-16BE";
  return nullptr;
}

std::string fault_of(std::string_view line) {
  if (line.ends_with('\r')) line.remove_suffix(1);
  if (line.find('\0') != line.npos) return "this is binary data, not text. Give a TOML file.";
  if (!is_utf8(line)) {
    return "this is not UTF-8, but a legacy encoding such as Windows-1252 or Latin-1 (ISO-8859-1). "
           "Save the file as UTF-8.";
  }
  if (line.find('\r') != line.npos) return "a line ends in CR alone. Save it with LF or CRLF.";
  if (line.size() <= kLongestLine) return {};
  return fmt::format("the line is longer than {} bytes. Break it up.", kLongestLine);
}

}  // namespace

std::vector<std::string> config_files(const std::vector<std::string>& paths) {
  std::vector<std::string> files;
  for (const std::string& path : paths) {
    if (std::error_code ignored; path == "-" || !fs::is_directory(path, ignored)) {
      files.push_back(path);
      continue;
    }
    const auto first = std::ssize(files);
    std::error_code error;
    for (fs::directory_iterator entry(path, error), end; entry != end; entry.increment(error)) {
      const std::string name = entry->path().filename();
      if (name.ends_with(".toml") && !name.starts_with('.')) files.push_back(entry->path());
    }
    if (error) throw system_failure("read " + quote(path), error.value());
    std::sort(files.begin() + first, files.end());
  }
  return files;
}

std::string read_config(const std::string& path) {
  std::string text = read_bytes(path);
  if (const char* encoding = wide_encoding(text)) {
    throw UsageError(fmt::format(
        "{0}: the file is in {1}, and TOML must be UTF-8. Convert it: iconv -f {1} -t UTF-8",
        printable(path), encoding));
  }
  constexpr std::string_view kByteOrderMark = "\xef\xbb\xbf";
  if (text.starts_with(kByteOrderMark)) text.erase(0, kByteOrderMark.size());
  for (std::size_t start = 0, number = 1; start < text.size(); ++number) {
    const std::size_t end = std::min(text.find('\n', start), text.size());
    const std::string fault = fault_of(std::string_view(text).substr(start, end - start));
    if (!fault.empty()) throw UsageError(fmt::format("{}:{}: {}", printable(path), number, fault));
    start = end + 1;
  }
  if (const auto line = line_nested_too_deeply(text)) {
    throw UsageError(
        fmt::format("{}:{}: keys, tables and arrays are nested more than {} deep. A queue needs "
                    "only [queues.NAME] and its keys.",
                    printable(path), *line, kDeepestNesting));
  }
  return text;
}

}  // namespace qtool
