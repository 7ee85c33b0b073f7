#include <fmt/core.h>

#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

struct Copy {
  std::string bytes;
  std::uint32_t deliveries;
};

std::string hexadecimal(std::string_view bytes) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string text;
  for (const char byte : bytes) {
    text += kDigits[static_cast<unsigned char>(byte) / 16U];
    text += kDigits[static_cast<unsigned char>(byte) % 16U];
  }
  return text;
}

std::string as_json(const std::vector<Copy>& copies) {
  Json array = Json::array();
  for (const Copy& copy : copies) {
    Json json = Json::object({{"size", copy.bytes.size()}, {"deliveries", copy.deliveries}});
    array.push(is_utf8(copy.bytes) ? json.set("text", copy.bytes)
                                   : json.set("hex", hexadecimal(copy.bytes)));
  }
  return array.text();
}

std::string as_table(const std::vector<Copy>& copies, std::uint64_t shown_bytes) {
  Table table({">BYTES", ">DELIVERIES", "MESSAGE"});
  for (const Copy& copy : copies) {
    table.add({std::to_string(copy.bytes.size()), std::to_string(copy.deliveries),
               copy.bytes.substr(0, shown_bytes) + (copy.bytes.size() > shown_bytes ? "..." : "")});
  }
  return table.text();
}

class Peek final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    syntax.number("--count", "show at most N messages (default: 10)", count_);
    syntax.size("--bytes", "show this much of each in the table (default: 256)", shown_bytes_);
    syntax.json(json_);
  }

  int run() override {
    const shmq::Queue queue = open(SHMQ_ACCESS_MAINTAIN);
    std::vector<Copy> copies;
    const auto keep = [](const shmq_message* message, void* context) {
      static_cast<std::vector<Copy>*>(context)->push_back(
          {{static_cast<const char*>(message->data), message->size}, message->deliveries});
    };
    shmq::require_ok(shmq_peek(queue.handle(), count_, keep, &copies));
    print(json_ ? as_json(copies) : as_table(copies, shown_bytes_));
    const std::uint64_t depth = queue.stats().depth;
    if (!json_ && copies.size() == count_ && depth > count_) {
      report(fmt::format("{} more waiting. Raise --count to see them.", depth - count_));
    }
    return kDone;
  }

  std::size_t count_ = 10;
  std::uint64_t shown_bytes_ = 256;
  bool json_ = false;
};

const Registration<Peek> kPeek(
    {"peek", "Show waiting messages without taking them", "qtool peek jobs --count 3",
     "The next to be delivered comes first. The queue pauses while they are copied. The table "
     "escapes control characters. JSON has each message whole: as \"text\" if it is UTF-8, else as "
     "\"hex\"."});

}  // namespace
}  // namespace qtool
