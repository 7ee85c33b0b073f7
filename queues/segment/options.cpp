#include "queues/segment/options.hpp"

#include <bit>
#include <cstdlib>
#include <string>

#include "queues/log/layout.hpp"
#include "shm/failure.hpp"

namespace shmq::queues {

const char kDefaultAlgorithm[] = "scq";  // NOLINT(modernize-avoid-c-arrays)

namespace {

using std::to_string;

constexpr std::uint32_t kDefaultSubscriptions = 16;
// More than the largest log can hold.
constexpr std::uint64_t kMostMessages = std::uint64_t{1} << 40;

void refuse_if(bool is_wrong, const char* text) {
  if (is_wrong) shm::fail(SHMQ_INVALID, text);
}

template <class T = std::uint32_t>
T in_range(const char* option, std::uint64_t value, std::uint64_t most, std::uint64_t least = 1) {
  if (value >= least && value <= most) return static_cast<T>(value);
  shm::fail(SHMQ_INVALID, std::string(option) + " is " + to_string(value) + ". Choose from " +
                              to_string(least) + " to " + to_string(most) + ".");
}

bool has_valid_type(const Header& header) {
  if (header.type_size == 0) return header.type_alignment == 0;
  return header.type_size <= (header.size != 0 ? header.size / 2 : header.max_message) &&
         std::has_single_bit(header.type_alignment) && header.type_alignment <= kLargestAlignment;
}

std::uint32_t oldest_format(const Algorithm& algorithm) {
  return algorithm.is_log() ? kLogFormat : kSlotFormat;
}

std::uint32_t newest_allowed_format(const shmq_options& options) {
  if (options.format_version != 0) {
    return in_range("format_version", options.format_version, kNewestFormat);
  }
  const char* text = secure_getenv("SHMQ_FORMAT_VERSION");
  if (text == nullptr || *text == '\0') return kNewestFormat;
  for (std::uint32_t format = kSlotFormat; format <= kNewestFormat; ++format) {
    if (text == to_string(format)) return format;
  }
  shm::fail(SHMQ_INVALID, "SHMQ_FORMAT_VERSION is " + shm::in_quotes(text) + ". Choose from 1 to " +
                              to_string(kNewestFormat) + ", or unset it.");
}

std::uint32_t choose_format(const shmq_options& options, const Algorithm& algorithm) {
  const std::uint32_t allowed = newest_allowed_format(options);
  refuse_if(allowed < oldest_format(algorithm),
            "format 1 has only queues of slots. Give --capacity and an algorithm other than log, "
            "or raise format_version (--format-version, SHMQ_FORMAT_VERSION) to 2.");
  return options.size != 0 ? allowed : oldest_format(algorithm);
}

void choose_slots(const shmq_options& options, Header& header) {
  refuse_if(options.topic, "a topic needs a size. Add one, such as --size 64M.");
  refuse_if(options.grow, "only a queue with a size can grow. Add one, such as --size 1G.");
  refuse_if(options.max_messages != 0,
            "max_messages goes with a size. Add one (--size), or set --capacity instead.");
  header.capacity = std::bit_ceil(in_range("capacity", options.capacity, kMostCapacity));
  header.max_message = in_range("max_message", options.max_message, kLargestMessage);
}

void choose_size(const shmq_options& options, Header& header) {
  if (options.size < log::kLeastSize || options.size > log::kLargestSize) {
    shm::fail(SHMQ_INVALID,
              "size is " + to_string(options.size) + " bytes. Choose from 64 KiB to 64 GiB.");
  }
  refuse_if(options.capacity != kDefaultCapacity && options.capacity != 0,
            "a queue has a size or a capacity, not both. To bound the number of messages too, use "
            "max_messages (--max-messages).");
  refuse_if(options.max_message != kDefaultMaxMessage && options.max_message != 0,
            "a queue with a size has no max_message: a message may take half the size. Leave one "
            "of the two out.");
  refuse_if(options.grow && options.lock_memory,
            "memory cannot both come and go (--grow) and be locked (--lock-memory). Choose one.");
  refuse_if(options.grow && options.huge_pages,
            "huge pages (--huge-pages) are reserved at the start, so they cannot come and go "
            "(--grow). Choose one.");
  header.size = options.size;
  header.max_messages =
      in_range<std::uint64_t>("max_messages", options.max_messages, kMostMessages, 0);
  header.flags |= options.grow ? Header::kGrow : 0;
}

void choose_topic(const shmq_options& options, Header& header) {
  if (!options.topic) {
    refuse_if(options.history != 0 || options.max_subscriptions != 0,
              "history and max_subscriptions are for topics. Add --topic, or leave them out.");
    return;
  }
  header.history = in_range<std::uint64_t>("history", options.history, kMostMessages, 0);
  header.max_subscriptions =
      options.max_subscriptions == 0
          ? kDefaultSubscriptions
          : in_range("max_subscriptions", options.max_subscriptions, log::kMostSubscriptions);
}

}  // namespace

const Algorithm& choose_algorithm(const shmq_options& options) {
  const char* name = options.algorithm;
  if (name == nullptr || name == kDefaultAlgorithm) {
    name = options.size != 0 ? "log" : kDefaultAlgorithm;
  }
  const Algorithm* algorithm = find_algorithm(name);
  if (algorithm == nullptr) {
    std::string known;
    for (const Algorithm& each : algorithms()) {
      known += (known.empty() ? "" : ", ") + std::string(each.info.name);
    }
    shm::fail(SHMQ_INVALID,
              "there is no algorithm " + shm::in_quotes(name) + ". Choose from " + known + ".");
  }
  if (options.size != 0 && !algorithm->is_log()) {
    shm::fail(SHMQ_INVALID, std::string("a size selects the algorithm log, but ") +
                                algorithm->info.name +
                                " was asked for. Leave the algorithm out, or give --capacity and "
                                "--max-message instead of a size.");
  }
  return *algorithm;
}

Header make_header(const shmq_options& options, const Algorithm& algorithm) {
  Header header{};
  header.magic = kMagic;
  header.version = choose_format(options, algorithm);
  header.flags = (options.huge_pages ? Header::kHugePages : 0) |
                 (options.lock_memory ? Header::kLockMemory : 0) |
                 (options.temporary ? Header::kTemporary : 0);
  std::string_view(algorithm.info.name).copy(header.algorithm.data(), header.algorithm.size() - 1);
  if (options.size != 0) {
    choose_size(options, header);
  } else {
    choose_slots(options, header);
  }
  choose_topic(options, header);
  header.max_peers = options.max_peers == 0 ? algorithm.info.default_max_peers
                                            : in_range("max_peers", options.max_peers, kMostPeers);
  header.type_size = options.type_size;
  header.type_alignment = options.type_alignment;
  refuse_if(!has_valid_type(header),
            "type_size and type_alignment describe no type that it can carry. Give a size up to "
            "max_message and a power of two up to 4096, or 0 for both.");
  return header;
}

bool is_in_range(const Header& header, const Algorithm& algorithm) {
  const std::uint32_t oldest = oldest_format(algorithm);
  if (header.version < oldest || header.version > (header.size != 0 ? kNewestFormat : oldest) ||
      header.max_peers < 1 || header.max_peers > kMostPeers || !has_valid_type(header)) {
    return false;
  }
  if (header.size != 0) {
    return algorithm.is_log() && header.size >= log::kLeastSize &&
           header.size <= log::kLargestSize && header.capacity == 0 && header.max_message == 0 &&
           header.max_messages <= kMostMessages && header.history <= kMostMessages &&
           header.max_subscriptions <= log::kMostSubscriptions;
  }
  return std::has_single_bit(header.capacity) && header.capacity <= kMostCapacity &&
         header.max_message >= 1 && header.max_message <= kLargestMessage &&
         (header.max_messages | header.history | header.max_subscriptions) == 0 &&
         !header.has(Header::kGrow);
}

}  // namespace shmq::queues
