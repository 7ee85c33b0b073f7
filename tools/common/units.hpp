// Numbers, sizes and times as people write them. The parsers throw UsageError, also for a
// thousands separator and for what may be one, as in "1.500k".
#pragma once

#include <chrono>
#include <cstdint>
#include <string>
#include <string_view>

namespace qtool {

// Decimal digits only.
std::uint64_t parse_number(std::string_view text, std::uint64_t min = 0,
                           std::uint64_t max = UINT64_MAX);
// "4096", "4k", "4KiB", "4 MB", "1.5G", in any letter case. Every unit is a power of 1024, so that
// a limit is never smaller than was meant: 1 MB is 2^20 bytes.
std::uint64_t parse_size(std::string_view text);
// Of messages: "4096", "4k", "1Mi". Not "4 MB", whose writer has bytes in mind.
std::uint64_t parse_count(std::string_view text);
// As in systemd.time(7): "250ms", "1.5m", "2 hours", "1min 30s". A bare number is seconds, and
// "infinity" is 100 years.
std::chrono::nanoseconds parse_time(std::string_view text);
// Octal permissions: "660", "0660" or "0o660".
std::uint32_t parse_mode(std::string_view text);

std::string format_size(std::uint64_t bytes);            // "512 B", "4 KiB", "128.1 MiB"
std::string format_time(std::chrono::nanoseconds time);  // "297 ns", "1.5 ms", "2 s"
std::string format_mode(std::uint32_t mode);             // "0660"

}  // namespace qtool
