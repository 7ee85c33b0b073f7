// Throwing shmq::Error, and the pieces that its sentences are made of.
#pragma once

#include <cstdint>
#include <shmq/error.hpp>
#include <string>
#include <string_view>

namespace shmq::shm {

// `text` gives the cause and then the remedy. The C API puts the action and the queue before it.
[[noreturn]] void fail(shmq_status status, const std::string& text);

// For an errno that the caller has no better words for. `what` is the call that failed.
[[noreturn]] void fail_system(const std::string& what, int error);

std::string errno_text(int error);

// Cut short if long, and safe to print on a terminal.
std::string in_quotes(std::string_view text);

// At most `longest` bytes, and no part of a UTF-8 character.
std::string_view cut_at_character(std::string_view text, std::size_t longest);

// Such as "128.1 MiB".
std::string size_text(std::uint64_t bytes);

}  // namespace shmq::shm
