// shmq_options from a dict, and the reports as dicts. The keys are the names of the C fields.
#pragma once

#include <vector>

#include "interpreter.hpp"

namespace shmq::python {

class Options {
 public:
  // A value of None leaves the default.
  explicit Options(const nb::dict& values);

  [[nodiscard]] const shmq_options* get() const { return &options_; }

  // A str, bytes or path as a C string that lives as long as this. NULL for None.
  const char* text(nb::handle value);

 private:
  shmq_options options_{};
  std::vector<nb::object> texts_;
};

nb::dict to_dict(const shmq_queue_stats& stats);

}  // namespace shmq::python
