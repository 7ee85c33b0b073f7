// shmq._core, which only the package uses. shmq/_core.pyi describes it.
#include <sys/mman.h>

#include <algorithm>
#include <cerrno>

#include "bytes_methods.hpp"
#include "channel.hpp"
#include "hot_calls.hpp"
#include "options.hpp"

namespace shmq::python {
namespace {

using namespace nb::literals;

// Making a segment can take seconds.
template <class Open>
Channel channel_from(Audience audience, const Options& options, Open open) {
  shmq_queue* queue = nullptr;
  check(without_gil([&] { return open(&queue); }));
  return {queue, audience, {options.get()->sole_sender, options.get()->sole_receiver}};
}

template <shmq_status (*Open)(const char*, const shmq_options*, shmq_queue**)>
Channel open_by_name(nb::handle name, const nb::dict& values) {
  Options options(values);
  const char* const text = options.text(name);
  return channel_from(Audience::any_python, options,
                      [&](shmq_queue** queue) { return Open(text, options.get(), queue); });
}

void bind_opening(nb::module_& module) {
  module.def("create", open_by_name<shmq_create>);
  module.def("open", open_by_name<shmq_open_with>);
  module.def("open_or_create", open_by_name<shmq_open_or_create>);
  module.def("create_anonymous", [](const nb::dict& values) {
    const Options options(values);
    return channel_from(Audience::this_python, options, [&](shmq_queue** queue) {
      return shmq_create_anonymous(options.get(), queue);
    });
  });
  module.def("open_shared", [](int descriptor, const nb::dict& values) {
    const Options options(values);
    return channel_from(Audience::this_python, options, [&](shmq_queue** queue) {
      return shmq_open_shared(descriptor, options.get(), queue);
    });
  });
  module.def("remove", [](nb::handle name, const nb::dict& values) {
    Options options(values);
    check(shmq_remove_in(options.get()->directory, options.text(name)));
  });
}

void bind_transfers(nb::class_<Channel>& channel) {
  const auto block = "block"_a.none();
  const auto timeout = "timeout"_a.none();
  channel.def(
      "send_some",
      [](Channel& self, const nb::list& messages, std::size_t start, nb::handle blocks,
         nb::handle seconds) {
        return self.send_some(messages, start, to_timeout(blocks, seconds));
      },
      "messages"_a, "start"_a, block, timeout);
  channel.def(
      "encode_if_plain",
      [](const Channel& self, nb::handle item) { return encode_if_plain(item, self.audience()); },
      "item"_a.none());
}

// What a dead peer held counts as waiting, even if nobody is receiving.
nb::dict stats_of(Channel& channel) {
  const std::shared_ptr<Handle> handle = channel.handle();
  shmq_queue_stats stats;
  check(shmq_stats(handle->queue(), &stats));
  if (stats.dead_peers != 0) {
    without_gil(
        [&] { return handle->at_both_ends([&] { return shmq_recover(handle->queue()); }); });
    check(shmq_stats(handle->queue(), &stats));
  }
  stats.depth += handle->set_aside().size();
  stats.in_flight -= std::min<std::uint64_t>(handle->set_aside().size(), stats.in_flight);
  return to_dict(stats);
}

// Keeps the handle open, and so the descriptor, for as long as an event loop watches it.
struct Readiness {
  std::shared_ptr<Handle> handle;
  int descriptor = -1;
};

void bind_upkeep(nb::class_<Channel>& channel) {
  channel.def_prop_ro("closed", &Channel::is_closed)
      .def_prop_ro("gets", &Channel::gets)
      .def_prop_ro("missed", [](Channel& self) { return shmq_missed(self.handle()->queue()); })
      .def("close", &Channel::close)
      .def("count_gets_in", &Channel::count_gets_in)
      .def("requeue_set_aside", &Channel::requeue_set_aside)
      .def("wake_rarely", &Channel::wake_rarely)
      .def("stats", stats_of)
      .def("shutdown",
           [](Channel& self) {
             const std::shared_ptr<Handle> open = self.handle();
             check(open->at_both_ends([&] { return shmq_shutdown(open->queue()); }));
           })
      .def("share",
           [](Channel& self) {
             int descriptor = -1;
             check(shmq_share(self.handle()->queue(), &descriptor));
             return descriptor;
           })
      .def(
          "subscribe",
          [](Channel& self, nb::handle name, bool lossy) {
            Options texts({});
            const char* const text = texts.text(name);
            const std::shared_ptr<Handle> open = self.handle();
            check(open->at_both_ends([&] { return shmq_subscribe(open->queue(), text, lossy); }));
          },
          "name"_a.none(), "lossy"_a)
      .def("unsubscribe",
           [](Channel& self, nb::handle name) {
             Options texts({});
             const char* const text = texts.text(name);
             const std::shared_ptr<Handle> open = self.handle();
             check(open->at_both_ends([&] { return shmq_unsubscribe(open->queue(), text); }));
           })
      .def("readiness", [](Channel& self, bool to_send) {
        Readiness readiness{self.handle()};
        const shmq_event end = to_send ? SHMQ_WRITABLE : SHMQ_READABLE;
        check(readiness.handle->at(end, [&] {
          return shmq_descriptor(readiness.handle->queue(), end, &readiness.descriptor);
        }));
        return readiness;
      });
}

int export_view(PyObject* owner, Py_buffer* buffer, int flags) {
  const Bytes bytes = nb::inst_ptr<ViewOwner>(owner)->view->bytes();
  return PyBuffer_FillInfo(buffer, owner, const_cast<std::byte*>(bytes.data()), std::ssize(bytes),
                           /*readonly=*/1, flags);
}

void bind_messages(nb::module_& module) {
  static const PyType_Slot kViewSlots[] = {{Py_bf_getbuffer, reinterpret_cast<void*>(export_view)},
                                           {0, nullptr}};
  const nb::class_<ViewOwner> view(module, "View", nb::type_slots(kViewSlots));
  nb::class_<Packet>(module, "Packet")
      .def(nb::init<const nb::list&, const nb::list&, std::uint64_t>())
      .def("__len__", &Packet::size);
  nb::class_<Message>(module, "Message")
      .def_prop_ro("deliveries", &Message::deliveries)
      .def_prop_ro("sequence", &Message::sequence)
      .def_prop_ro("tag", [](const Message& self) { return tag_of(self.bytes()); })
      .def("load", &Message::load)
      .def("load_in_place", &Message::load_in_place)
      .def("view", &Message::view)
      .def("ack", &Message::ack)
      .def("requeue", &Message::requeue);
  bind_delivery(module);
  module.def(
      "pickle_if_plain",
      [](nb::handle item) { return encode_if_plain(item, Audience::any_python); }, "item"_a.none());
  module.attr("LARGE_BUFFER") = kLargeBuffer;
}

void bind(nb::module_& module) {
  if (const int error = std::max(Handle::watch_forks(), View::watch_forks()); error != 0) {
    errno = error;
    PyErr_SetFromErrno(PyExc_OSError);
    throw nb::python_error();
  }
  // A daemon thread may well hold a queue when the interpreter exits.
  nb::set_leak_warnings(false);
  imports.load();
  module.attr("VERSION") = shmq_version();
  bind_messages(module);
  nb::class_<SharedWords>(module, "SharedWords")
      .def(nb::init<int>())
      .def("load", &SharedWords::load)
      .def("store", &SharedWords::store)
      .def("add", &SharedWords::add)
      .def("replace", &SharedWords::replace);
  // conda-forge's Python, for one, is built without os.memfd_create.
  module.def("memory_file", [] {
    const int descriptor = memfd_create("shmq-words", MFD_CLOEXEC);
    if (descriptor >= 0) return descriptor;
    PyErr_SetFromErrno(PyExc_OSError);
    throw nb::python_error();
  });
  nb::class_<Readiness>(module, "Readiness").def_ro("descriptor", &Readiness::descriptor);
  const PyType_Slot slots[] = {{Py_tp_methods, hot_methods()}, {0, nullptr}};
  nb::class_<Channel> channel(module, "Channel", nb::type_slots(slots));
  bind_transfers(channel);
  bind_upkeep(channel);
  bind_opening(module);
  bind_bytes_methods(module);
}

}  // namespace
}  // namespace shmq::python

NB_MODULE(_core, module) { shmq::python::bind(module); }
