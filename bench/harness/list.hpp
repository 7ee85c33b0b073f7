// Lists in messages and tables.
#pragma once

#include <string>
#include <string_view>

namespace shmq::bench {

inline void add_to_list(std::string& list, std::string_view item) {
  if (!list.empty()) list += ", ";
  list += item;
}

}  // namespace shmq::bench
