// What qtool prints with --json, parsed.
#pragma once

#include <nlohmann/json.hpp>

#include "tests/tools/fixture.hpp"

namespace shmq::test {

using Json = nlohmann::json;

inline Json json_of(Words arguments) {
  arguments.emplace_back("--json");
  return Json::parse(output_of(arguments));
}

}  // namespace shmq::test
