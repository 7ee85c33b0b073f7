// The fuzz target. Its queue is a file in $SHMQ_DIR, which must be a folder of its own.
#pragma once

#include <cstddef>
#include <cstdint>

// Aborts if the library reaches out of bounds, overstays a timeout, changes a file that it
// refuses, or cannot make a damaged queue work again.
extern "C" int LLVMFuzzerTestOneInput(const std::uint8_t* data, std::size_t size);
