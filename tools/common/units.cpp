#include "tools/common/units.hpp"

#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <optional>

#include "tools/common/exit.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

__extension__ using Wide = unsigned __int128;

struct Unit {
  std::string_view name;
  std::uint64_t factor;
};

constexpr std::uint64_t kSecond = 1'000'000'000;
constexpr std::uint64_t kDay = 86'400 * kSecond;
constexpr std::uint64_t kYear = 365 * kDay + kDay / 4;
// This leaves room to add any time to the clock.
constexpr std::chrono::nanoseconds kLongestTime = std::chrono::years(100);

// Those of systemd.time(7), and some more. Each name has spaces around it.
constexpr auto kTimeUnits =
    std::to_array<Unit>({{" ns nsec nsecs nanosecond nanoseconds ", 1},
                         {" us µs μs usec usecs microsecond microseconds ", 1'000},
                         {" ms msec msecs millis millisecond milliseconds ", 1'000'000},
                         {" s sec secs second seconds ", kSecond},
                         {" m min mins minute minutes ", 60 * kSecond},
                         {" h hr hrs hour hours ", 3'600 * kSecond},
                         {" d day days ", kDay},
                         {" w week weeks ", 7 * kDay},
                         {" month months ", kYear / 12},
                         {" y year years ", kYear}});

constexpr std::string_view kDigits = "0123456789";
constexpr std::string_view kDigitsAndDot = "0123456789.";

// digits / scale, so that "1.5" is exact. `digits` saturates, far beyond any 64-bit result.
struct Quantity {
  static constexpr Wide kHuge = Wide{1} << 100;

  Wide digits = 0;
  std::uint64_t scale = 1;
  std::string unit;
  // As in "1.500", which is 1500 in much of the world.
  bool may_be_thousands = false;

  [[nodiscard]] Wide scaled(std::uint64_t factor) const {
    return digits > kHuge / factor ? kHuge : digits * factor;
  }
};

std::string_view trimmed(std::string_view text) {
  while (text.starts_with(' ')) text.remove_prefix(1);
  while (text.ends_with(' ')) text.remove_suffix(1);
  return text;
}

std::optional<Quantity> split_quantity(std::string_view text) {
  text = trimmed(text);
  const std::string_view number = text.substr(0, text.find_first_not_of(kDigitsAndDot));
  if (number.empty() || number.ends_with('.') || number.find('.') != number.rfind('.')) return {};
  Quantity quantity{.unit = lower_case(trimmed(text.substr(number.size())))};
  bool in_fraction = false;
  for (const char digit : number) {
    if (digit == '.') {
      in_fraction = true;
      continue;
    }
    quantity.digits = quantity.scaled(10) + static_cast<unsigned>(digit - '0');
    if (in_fraction) quantity.scale *= 10;
    if (quantity.scale > kSecond) return {};
  }
  quantity.may_be_thousands = quantity.scale == 1'000 && quantity.digits >= 1'000;
  return quantity;
}

// A further sentence for the error, if digits stand on both sides of something else.
const char* advice_on_separators(std::string_view text) {
  constexpr std::array<std::string_view, 8> kSeparators{",", ".", "'",      "_",
                                                        " ", "’", "\u00a0", "\u202f"};
  const std::size_t start = text.find_first_not_of(kDigits, text.find_first_of(kDigits));
  const std::size_t end = text.find_first_of(kDigits, start);
  if (end == std::string_view::npos) return "";
  const std::string_view between = text.substr(start, end - start);
  if (std::find(kSeparators.begin(), kSeparators.end(), between) == kSeparators.end()) return "";
  if (std::min(text.find_first_not_of(kDigits, end), text.size()) - end == 3) {
    return " Leave out any thousands separator.";
  }
  return between == "," ? " A fraction takes a dot." : "";
}

void refuse_thousands_dot(const Quantity& quantity, std::string_view text) {
  if (!quantity.may_be_thousands) return;
  throw UsageError(quote(text) +
                   " could have a thousands separator or a fraction. Leave out the dot, or give "
                   "the fraction more or fewer than three digits.");
}

std::optional<std::uint64_t> size_factor(std::string_view unit) {
  if (unit.empty() || unit == "b" || unit == "byte" || unit == "bytes") return 1;
  const std::size_t power = std::string_view("kmgtpe").find(unit.front());
  const std::string_view rest = unit.substr(1);
  if (power == std::string_view::npos) return {};
  if (!rest.empty() && rest != "b" && rest != "i" && rest != "ib") return {};
  return std::uint64_t{1} << (10 * (power + 1));
}

// One term of `whole`, such as the "30s" of "1min 30s", in nanoseconds.
std::optional<Wide> time_of(std::string_view term, std::string_view whole) {
  const auto quantity = split_quantity(term);
  if (!quantity) return {};
  if (quantity->unit == "m" && term.find('M') != std::string_view::npos) {
    throw UsageError(quote(whole) +
                     " could be minutes or, as in systemd, months. Write min or months.");
  }
  // "1h30" is 30 seconds past the hour to systemd, and 30 minutes to everybody else.
  const std::string name = quantity->unit.empty() && term == trimmed(whole) ? "s" : quantity->unit;
  if (name.find(' ') != std::string::npos) return {};
  for (const Unit& unit : kTimeUnits) {
    if (unit.name.find(' ' + name + ' ') == std::string_view::npos) continue;
    // Programs print seconds with three decimals, but "10.000ms" is more likely ten seconds.
    if (unit.factor < kSecond) refuse_thousands_dot(*quantity, whole);
    return (quantity->scaled(unit.factor) + quantity->scale - 1) / quantity->scale;
  }
  return {};
}

template <class T>
std::optional<T> parse_digits(std::string_view text, int base) {
  T value = 0;
  const auto [end, error] = std::from_chars(text.begin(), text.end(), value, base);
  if (error != std::errc() || end != text.end()) return {};
  return value;
}

std::string with_unit(std::uint64_t value, Unit unit) {
  if (value % unit.factor == 0) return fmt::format("{} {}", value / unit.factor, unit.name);
  return fmt::format("{:.1f} {}", static_cast<double>(value) / static_cast<double>(unit.factor),
                     unit.name);
}

std::string in_largest_unit(std::uint64_t value, std::initializer_list<Unit> units) {
  Unit largest = *units.begin();
  for (const Unit& unit : units) {
    if (value >= unit.factor) largest = unit;
  }
  return with_unit(value, largest);
}

}  // namespace

std::uint64_t parse_number(std::string_view text, std::uint64_t min, std::uint64_t max) {
  const auto value = parse_digits<std::uint64_t>(trimmed(text), 10);
  if (!value || *value < min || *value > max) {
    throw UsageError(fmt::format("{} is not a whole number from {} to {}.{}", quote(text), min, max,
                                 advice_on_separators(text)));
  }
  return *value;
}

std::uint64_t parse_size(std::string_view text) {
  const auto quantity = split_quantity(text);
  const auto factor = quantity ? size_factor(quantity->unit) : std::nullopt;
  if (!factor) {
    throw UsageError(quote(text) + " is not a size. Write it like 4096, 4k, 64KiB or \"4 MB\"." +
                     advice_on_separators(text));
  }
  refuse_thousands_dot(*quantity, text);
  const Wide scaled = quantity->scaled(*factor);
  if (*factor == 1 && scaled != Quantity::kHuge && scaled % quantity->scale != 0) {
    throw UsageError(quote(text) + " is not a whole number of bytes. Add a unit, as in 1.5k.");
  }
  const Wide bytes = (scaled + quantity->scale - 1) / quantity->scale;
  if (bytes > UINT64_MAX) {
    throw UsageError(quote(text) + " is too large: it overflows 64 bits. Give a smaller size.");
  }
  return static_cast<std::uint64_t>(bytes);
}

std::uint64_t parse_count(std::string_view text) {
  const auto quantity = split_quantity(text);
  if (!quantity || !size_factor(quantity->unit) || quantity->unit.find('b') != std::string::npos ||
      (quantity->unit.empty() &&
       (quantity->may_be_thousands || quantity->digits % quantity->scale != 0))) {
    throw UsageError(quote(text) + " is not a number of messages. Write it like 4096 or 4k." +
                     advice_on_separators(text));
  }
  return parse_size(text);
}

std::chrono::nanoseconds parse_time(std::string_view text) {
  std::string_view rest = trimmed(text);
  const std::string word = lower_case(rest);
  if (word == "infinity" || word == "forever" || word == "never") return kLongestTime;
  Wide total = 0;
  do {
    const std::string_view term =
        rest.substr(0, rest.find_first_of(kDigitsAndDot, rest.find_first_not_of(kDigitsAndDot)));
    const std::optional<Wide> time = time_of(term, text);
    if (!time) {
      throw UsageError(quote(text) +
                       " is not a time. Write it like 250ms, 2s, 1.5m or \"1h 30min\"." +
                       advice_on_separators(text));
    }
    total += *time;
    if (total > static_cast<Wide>(kLongestTime.count())) {
      throw UsageError(quote(text) + " is too long. Give a time under 100 years.");
    }
    rest.remove_prefix(term.size());
  } while (!rest.empty());
  return std::chrono::nanoseconds(static_cast<std::int64_t>(total));
}

std::uint32_t parse_mode(std::string_view text) {
  const auto mode = parse_digits<std::uint32_t>(text.substr(text.starts_with("0o") ? 2 : 0), 8);
  if (!mode || *mode > 0777) {
    throw UsageError(quote(text) + " is not a mode. Write it in octal, like 0600 or 0660.");
  }
  return *mode;
}

std::string format_size(std::uint64_t bytes) {
  return in_largest_unit(
      bytes, {{"B", 1}, {"KiB", 1 << 10}, {"MiB", 1 << 20}, {"GiB", 1 << 30}, {"TiB", 1ULL << 40}});
}

std::string format_time(std::chrono::nanoseconds time) {
  if (time.count() <= 0) return "0 s";
  return in_largest_unit(static_cast<std::uint64_t>(time.count()),
                         {{"ns", 1}, {"us", 1'000}, {"ms", 1'000'000}, {"s", kSecond}});
}

std::string format_mode(std::uint32_t mode) { return fmt::format("{:04o}", mode); }

}  // namespace qtool
