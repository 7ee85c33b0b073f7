// The base class of every queue, with put_bytes and get_bytes. A Python function around these would
// double their time.
#pragma once

#include "interpreter.hpp"

namespace shmq::python {

// After Channel has been bound.
void bind_bytes_methods(nb::module_& module);

}  // namespace shmq::python
