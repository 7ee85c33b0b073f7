#include "hot_calls.hpp"

#include <array>
#include <new>

namespace shmq::python {
namespace {

struct DeliveryObject {
  PyObject base;
  Delivery delivery;
};

PyTypeObject* delivery_type = nullptr;

Delivery& delivery_in(PyObject* object) {
  return reinterpret_cast<DeliveryObject*>(object)->delivery;
}

void free_delivery(PyObject* object) {
  delivery_in(object).~Delivery();
  PyObject_Free(object);
  Py_DECREF(delivery_type);
}

PyObject* read_item(PyObject* object, void* /*closure*/) {
  return translating_errors([&] { return delivery_in(object).consume(); });
}

// Each takes `block` and `timeout` as its last two arguments.
template <Py_ssize_t Count, nb::object (*Body)(Channel&, nb::handle, std::int64_t)>
PyMethodDef method(const char* name) {
  const auto function = +[](PyObject* self, PyObject* const* arguments, Py_ssize_t count) {
    return translating_errors([&] {
      if (count != Count) throw nb::value_error("that is the wrong number of arguments");
      const std::int64_t timeout = to_timeout(arguments[Count - 2], arguments[Count - 1]);
      return Body(*nb::inst_ptr<Channel>(self), arguments[0], timeout);
    });
  };
  return {name, as_method(function), METH_FASTCALL, nullptr};
}

nb::object send(Channel& channel, nb::handle message, std::int64_t timeout) {
  if (nb::isinstance<Packet>(message)) {
    channel.send(*nb::inst_ptr<Packet>(message), timeout);
  } else {
    channel.send(message, timeout);
  }
  return nb::none();
}

nb::object put_if_plain(Channel& channel, nb::handle item, std::int64_t timeout) {
  const nb::object encoded = encode_if_plain(item, channel.audience());
  if (!encoded.is_none()) channel.send(encoded, timeout);
  return nb::bool_(!encoded.is_none());
}

nb::object get(Channel& channel, nb::handle /*block*/, std::int64_t timeout) {
  nb::object object =
      owned(reinterpret_cast<PyObject*>(PyObject_New(DeliveryObject, delivery_type)));
  Delivery& delivery = *new (&delivery_in(object.ptr())) Delivery(channel.counter());
  channel.acquire(delivery.first(), timeout);
  delivery.unpickle();
  return object;
}

nb::object get_many(Channel& channel, nb::handle most, std::int64_t timeout) {
  const auto count = nb::cast<std::size_t>(most);
  nb::object object = get(channel, {}, timeout);
  channel.extend_to_batch(delivery_in(object.ptr()), count);
  return object;
}

nb::object acquire(Channel& channel, nb::handle /*block*/, std::int64_t timeout) {
  Message message;
  channel.acquire(message, timeout);
  return nb::cast(std::move(message));
}

nb::object try_acquire(Channel& channel, nb::handle /*block*/, std::int64_t timeout) {
  Message message;
  return channel.try_acquire(message, timeout) ? nb::cast(std::move(message)) : nb::none();
}

}  // namespace

PyMethodDef* hot_methods() {
  static std::array methods{method<3, send>("send"),
                            method<3, put_if_plain>("put_if_plain"),
                            method<2, get>("get"),

                            method<3, get_many>("get_many"),
                            method<2, acquire>("acquire"),
                            method<2, try_acquire>("try_acquire"),
                            PyMethodDef{}};
  return methods.data();
}

void bind_delivery(nb::module_& module) {
  static std::array attributes{PyGetSetDef{"item", read_item, nullptr, nullptr, nullptr},
                               PyGetSetDef{}};
  std::array slots{PyType_Slot{Py_tp_dealloc, reinterpret_cast<void*>(free_delivery)},
                   PyType_Slot{Py_tp_getset, attributes.data()}, PyType_Slot{}};
  PyType_Spec specification{"shmq._core.Delivery", sizeof(DeliveryObject), 0,
                            Py_TPFLAGS_DEFAULT | Py_TPFLAGS_DISALLOW_INSTANTIATION, slots.data()};
  nb::object type = owned(PyType_FromSpec(&specification));
  module.attr("Delivery") = type;
  delivery_type = reinterpret_cast<PyTypeObject*>(type.release().ptr());
}

}  // namespace shmq::python
