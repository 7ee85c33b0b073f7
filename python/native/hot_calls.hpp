// Channel's methods that run once for each item, bound with CPython's own API. Through nanobind,
// whose every object enters a hash table, a get took about 100 ns longer.
#pragma once

#include "channel.hpp"

namespace shmq::python {

// For Channel's Py_tp_methods.
PyMethodDef* hot_methods();

// Adds the type Delivery, which they need.
void bind_delivery(nb::module_& module);

}  // namespace shmq::python
