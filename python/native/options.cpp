#include "options.hpp"

#include <limits>
#include <type_traits>

namespace shmq::python {

Options::Options(const nb::dict& values) {
  shmq_options_init(&options_);
  // Python runs handlers in the main thread alone, which sleeps on if another takes its signal.
  options_.keep_signal_mask = true;
  const auto read = [&]<class Field>(const char* key, Field& field) {
    const nb::handle value = PyDict_GetItemString(values.ptr(), key);
    if (!value.is_valid() || value.is_none()) return;
    if constexpr (std::is_pointer_v<Field>) {
      field = text(value);
    } else if (!nb::try_cast(value, field)) {
      const nb::object most = nb::cast(std::numeric_limits<Field>::max());
      fail("bad_option", {nb::str(key).ptr(), value.ptr(), most.ptr()});
    }
  };
  read("algorithm", options_.algorithm);
  read("capacity", options_.capacity);
  read("max_message", options_.max_message);
  read("max_peers", options_.max_peers);
  read("mode", options_.mode);
  read("group", options_.group);
  read("owner", options_.owner);
  read("numa", options_.numa);
  read("huge_pages", options_.huge_pages);
  read("lock_memory", options_.lock_memory);
  read("allow_untrusted", options_.allow_untrusted);
  read("directory", options_.directory);
  read("size", options_.size);
  read("max_messages", options_.max_messages);
  read("history", options_.history);
  read("max_subscriptions", options_.max_subscriptions);
  read("grow", options_.grow);
  read("temporary", options_.temporary);
  read("topic", options_.topic);
  read("lossy", options_.lossy);
  read("sole_sender", options_.sole_sender);
  read("sole_receiver", options_.sole_receiver);
  read("format_version", options_.format_version);
  read("subscription", options_.subscription);
}

const char* Options::text(nb::handle value) {
  if (value.is_none()) return nullptr;
  PyObject* encoded = nullptr;
  // It refuses a NUL inside.
  if (PyUnicode_FSConverter(value.ptr(), static_cast<void*>(&encoded)) == 0) {
    throw nb::python_error();
  }
  return PyBytes_AS_STRING(texts_.emplace_back(nb::steal(encoded)).ptr());
}

nb::dict to_dict(const shmq_queue_stats& stats) {
  nb::dict result;
  result["name"] = owned(PyUnicode_DecodeFSDefault(stats.name));
  result["path"] = owned(PyUnicode_DecodeFSDefault(stats.path));
  result["algorithm"] = stats.algorithm;
  result["capacity"] = stats.capacity;
  result["max_message"] = stats.max_message;
  result["max_messages"] = stats.max_messages;
  result["size"] = stats.size;
  result["bytes_used"] = stats.bytes_used;
  result["depth"] = stats.depth;
  result["in_flight"] = stats.in_flight;
  result["loans"] = stats.loans;
  result["sent"] = stats.sent;
  result["acked"] = stats.acked;
  result["redelivered"] = stats.redelivered;
  result["peers"] = stats.peers;
  result["sole_senders"] = stats.sole_senders;
  result["sole_receivers"] = stats.sole_receivers;
  result["shut_down"] = stats.shut_down;
  result["format_version"] = stats.format_version;
  result["topic"] = stats.topic;
  return result;
}

}  // namespace shmq::python
