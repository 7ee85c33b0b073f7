// A JSON value to print. It keeps nlohmann/json.hpp, which is slow to compile, in one file.
#pragma once

#include <concepts>
#include <cstdint>
#include <initializer_list>
#include <memory>
#include <nlohmann/json_fwd.hpp>
#include <string>
#include <string_view>
#include <utility>

namespace qtool {

class Json {
 public:
  Json();  // null
  Json(bool value);
  Json(double value);
  Json(std::int64_t value);
  Json(std::uint64_t value);
  template <std::signed_integral T>
  Json(T value) : Json(static_cast<std::int64_t>(value)) {}
  template <std::unsigned_integral T>
  Json(T value) : Json(static_cast<std::uint64_t>(value)) {}
  // Invalid UTF-8 is printed as U+FFFD.
  Json(std::string_view text);
  Json(const std::string& text) : Json(std::string_view(text)) {}
  Json(const char* text) : Json(std::string_view(text)) {}
  Json(const Json& other);
  Json& operator=(const Json& other);
  ~Json();

  // Keys keep the order in which they were set.
  static Json object(std::initializer_list<std::pair<std::string_view, Json>> members = {});
  static Json array();
  Json& set(std::string_view key, const Json& value);
  Json& push(const Json& value);

  // Both end in a newline.
  [[nodiscard]] std::string text() const;
  [[nodiscard]] std::string line() const;

 private:
  std::unique_ptr<nlohmann::ordered_json> value_;
};

}  // namespace qtool
