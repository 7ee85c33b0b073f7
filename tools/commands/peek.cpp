#include <fmt/core.h>

#include <exception>
#include <map>
#include <set>

#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

std::string hexadecimal(std::string_view bytes) {
  constexpr std::string_view kDigits = "0123456789abcdef";
  std::string text;
  for (const char byte : bytes) {
    text += kDigits[static_cast<unsigned char>(byte) / 16U];
    text += kDigits[static_cast<unsigned char>(byte) % 16U];
  }
  return text;
}

Json to_json(const shmq_message& message) {
  const std::string_view bytes(static_cast<const char*>(message.data), message.size);
  Json json = Json::object({{"size", bytes.size()}, {"deliveries", message.deliveries}});
  if (message.sequence != 0) json.set("sequence", message.sequence);
  return is_utf8(bytes) ? json.set("text", bytes) : json.set("hex", hexadecimal(bytes));
}

struct Row {
  std::size_t size;
  std::uint32_t deliveries;
  std::string text;
  std::string fingerprint;
};

Row to_row(const shmq_message& message, std::uint64_t shown_bytes) {
  const std::string_view bytes(static_cast<const char*>(message.data), message.size);
  std::string text = escaped(first_bytes(bytes, shown_bytes));
  if (bytes.size() > shown_bytes) text += "...";
  // Nobody can see a space at the end of a line.
  if (text.ends_with(' ')) text.replace(text.size() - 1, 1, "\\x20");
  return {bytes.size(), message.deliveries, text, fingerprint(bytes)};
}

// Messages that differ only where they are cut off get their fingerprints.
std::string as_table(const std::vector<Row>& rows) {
  std::map<std::string_view, std::set<std::string_view>> fingerprints_of;
  for (const Row& row : rows) fingerprints_of[row.text].insert(row.fingerprint);
  Table table({">BYTES", ">DELIVERIES", "MESSAGE"});
  for (const Row& row : rows) {
    table.add({std::to_string(row.size), std::to_string(row.deliveries),
               row.text + (fingerprints_of[row.text].size() > 1 ? row.fingerprint : "")});
  }
  return table.text();
}

// shmq_peek(), for a `visit` that may throw.
void peek(const shmq::Queue& queue, std::size_t count,
          const std::function<void(const shmq_message&)>& visit) {
  std::exception_ptr thrown;
  auto guarded = [&](const shmq_message& message) {
    try {
      if (!thrown) visit(message);
    } catch (...) {
      thrown = std::current_exception();
    }
  };
  const auto call = [](const shmq_message* message, void* context) {
    (*static_cast<decltype(guarded)*>(context))(*message);
  };
  shmq::require_ok(shmq_peek(queue.handle(), count, call, &guarded));
  if (thrown) std::rethrow_exception(thrown);
}

class Peek final : public QueueCommand {
  void declare_own(Syntax& syntax) override {
    syntax.number("--count", "show at most N messages (default: 10)", count_);
    syntax.size("--bytes", "show this much of each in the table (default: 256)", shown_bytes_);
    subscription_.declare(syntax);
    syntax.json(json_);
  }

  int run() override {
    const shmq::Queue queue = open(subscription_, SHMQ_ACCESS_MAINTAIN);
    if (json_) {
      Json array = Json::array();
      peek(queue, count_, [&](const shmq_message& message) { array.push(to_json(message)); });
      print(array.text());
      return kDone;
    }
    std::vector<Row> rows;
    peek(queue, count_,
         [&](const shmq_message& message) { rows.push_back(to_row(message, shown_bytes_)); });
    print(as_table(rows));
    const std::uint64_t depth = queue.stats().depth;
    if (rows.size() == count_ && depth > count_) {
      report(fmt::format("{} more waiting. Raise --count to see them.", depth - count_));
    }
    return kDone;
  }

  std::size_t count_ = 10;
  std::uint64_t shown_bytes_ = 256;
  SubscriptionOption subscription_;
  bool json_ = false;
};

const Registration<Peek> kPeek(
    {"peek", "Show waiting messages without taking them", "qtool peek jobs --count 3",
     "The next to be delivered comes first. The queue pauses while they are copied. The table "
     "escapes control characters and backslashes. JSON has each message whole: as \"text\" if it "
     "is UTF-8, else as "
     "\"hex\"."});

}  // namespace
}  // namespace qtool
