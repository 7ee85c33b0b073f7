#include "bytes_methods.hpp"

#include <structmember.h>

#include <algorithm>
#include <array>
#include <cstddef>

#include "channel.hpp"

namespace shmq::python {
namespace {

struct EndpointObject {
  PyObject base;
  PyObject* channel;
};

PyTypeObject* channel_type = nullptr;

// The reference keeps the channel alive while the GIL is released.
nb::object channel_of(PyObject* self) {
  PyObject* const channel = reinterpret_cast<EndpointObject*>(self)->channel;
  if (channel == nullptr || Py_TYPE(channel) != channel_type) fail("not_initialised", {});
  return nb::borrow(channel);
}

void free_endpoint(PyObject* self) {
  PyTypeObject* const type = Py_TYPE(self);
  Py_XDECREF(reinterpret_cast<EndpointObject*>(self)->channel);
  type->tp_free(self);
  Py_DECREF(type);
}

struct Call {
  PyObject* const* arguments;
  std::size_t positional;
  PyObject* keywords;  // null, or the names of the arguments after the positional ones

  // `values` has the defaults, and null for an argument that has none.
  template <std::size_t Count>
  void match(const std::array<const char*, Count>& names,
             std::array<PyObject*, Count>& values) const {
    bool fits = positional <= Count;
    for (std::size_t index = 0; fits && index < positional; ++index)
      values[index] = arguments[index];
    for (Py_ssize_t key = 0; fits && keywords != nullptr && key < PyTuple_GET_SIZE(keywords);
         ++key) {
      const auto name =
          std::find_if(names.begin() + positional, names.end(), [&](const char* text) {
            return PyUnicode_CompareWithASCIIString(PyTuple_GET_ITEM(keywords, key), text) == 0;
          });
      fits = name != names.end();
      if (fits)
        values[static_cast<std::size_t>(name - names.begin())] = (arguments + positional)[key];
    }
    if (!fits || values[0] == nullptr) fail("bad_call", {});
  }
};

nb::object put_bytes(Channel& channel, const Call& call) {
  std::array<PyObject*, 3> values{nullptr, Py_True, Py_None};
  call.match<3>({"data", "block", "timeout"}, values);
  channel.send(nb::handle(values[0]), to_timeout(values[1], values[2]));
  return nb::none();
}

nb::object get_bytes(Channel& channel, const Call& call) {
  std::array<PyObject*, 2> values{Py_True, Py_None};
  call.match<2>({"block", "timeout"}, values);
  Delivery delivery(channel.counter());
  channel.acquire(delivery.first(), to_timeout(values[0], values[1]));
  delivery.copy_bytes();
  // The last moment at which a handler can raise and the message stay.
  run_signal_handlers();
  return delivery.consume();
}

template <nb::object (*Body)(Channel&, const Call&)>
PyMethodDef method(const char* name, const char* documentation) {
  const auto function =
      +[](PyObject* self, PyObject* const* arguments, Py_ssize_t count, PyObject* keywords) {
        return translating_errors([&] {
          const nb::object channel = channel_of(self);
          return Body(*nb::inst_ptr<Channel>(channel),
                      {arguments, static_cast<std::size_t>(count), keywords});
        });
      };
  return {name, as_method(function), METH_FASTCALL | METH_KEYWORDS, documentation};
}

}  // namespace

void bind_bytes_methods(nb::module_& module) {
  static std::array methods{
      method<put_bytes>("put_bytes",
                        "put_bytes($self, /, data, block=True, timeout=None)\n--\n\n"
                        "Send the bytes of a contiguous buffer as they are. It waits as put does."),
      method<get_bytes>(
          "get_bytes",
          "get_bytes($self, /, block=True, timeout=None)\n--\n\n"
          "Take the next message as it is, without unpickling. It waits as get does."),
      PyMethodDef{}};
  static std::array members{
      PyMemberDef{"_channel", T_OBJECT_EX, offsetof(EndpointObject, channel), 0, nullptr},
      PyMemberDef{}};
  std::array slots{PyType_Slot{Py_tp_dealloc, reinterpret_cast<void*>(free_endpoint)},
                   PyType_Slot{Py_tp_methods, methods.data()},
                   PyType_Slot{Py_tp_members, members.data()}, PyType_Slot{}};
  PyType_Spec specification{"shmq._core.BytesMethods", sizeof(EndpointObject), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_BASETYPE, slots.data()};
  module.attr("BytesMethods") = owned(PyType_FromSpec(&specification));
  channel_type = reinterpret_cast<PyTypeObject*>(nb::type<Channel>().ptr());
}

}  // namespace shmq::python
