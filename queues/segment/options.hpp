// From the options of a new queue to its header.
#pragma once

#include <shmq/shmq.h>

#include "queues/engines/algorithm_table.hpp"
#include "queues/format/header.hpp"

namespace shmq::queues {

// A size changes the default algorithm, so this string is told from a caller's own by its address.
extern const char kDefaultAlgorithm[];  // NOLINT(modernize-avoid-c-arrays)
inline constexpr std::uint64_t kDefaultCapacity = 1024;
inline constexpr std::uint64_t kDefaultMaxMessage = 4096;

// These fail with SHMQ_INVALID.
const Algorithm& choose_algorithm(const shmq_options& options);
Header make_header(const shmq_options& options, const Algorithm& algorithm);

// Whether make_header() could have given these numbers.
bool is_in_range(const Header& header, const Algorithm& algorithm);

}  // namespace shmq::queues
