#include "tests/bridge/client.hpp"

#include <nlohmann/json.hpp>

namespace shmq::test {
namespace {

using Value = nlohmann::json;

std::string take_body(natsMsg* message) {
  const auto size = static_cast<std::size_t>(natsMsg_GetDataLength(message));
  std::string body = size == 0 ? "" : std::string(natsMsg_GetData(message), size);
  natsMsg_Destroy(message);
  return body;
}

std::int64_t number_of(const std::string& text) { return text.empty() ? -1 : std::stoll(text); }

}  // namespace

void require_nats(natsStatus status) {
  if (status != NATS_OK) throw std::runtime_error(natsStatus_GetText(status));
}

Client::Client(const std::string& urls) {
  require_nats(natsConnection_ConnectTo(&connection_, urls.c_str()));
}

std::string Client::call(const std::string& operation, const std::string& path,
                         const std::string& request) {
  natsMsg* reply = nullptr;
  const std::string subject = "$JS.API." + operation;
  if (natsConnection_RequestString(&reply, connection_, subject.c_str(), request.c_str(), 2000) !=
      NATS_OK) {
    return {};
  }
  const Value answer = Value::parse(take_body(reply));
  const Value::json_pointer pointer(path);
  if (!answer.contains(pointer)) return {};
  return answer[pointer].is_string() ? answer[pointer].get<std::string>() : answer[pointer].dump();
}

void Client::add_stream(const std::string& name, const std::string& settings) {
  const std::string request = R"({"name":")" + name + "\"," + settings + '}';
  if (!eventually([&] { return call("STREAM.CREATE." + name, "/config/name", request) == name; })) {
    throw std::runtime_error(call("STREAM.CREATE." + name, "/error", request));
  }
}

void Client::add_consumer(const std::string& stream, const std::string& name,
                          const std::string& settings) {
  const std::string operation = "CONSUMER.DURABLE.CREATE." + stream + '.' + name;
  const std::string request = R"({"stream_name":")" + stream + R"(","config":{"durable_name":")" +
                              name + "\"," + settings + "}}";
  if (!eventually([&] { return call(operation, "/name", request) == name; })) {
    throw std::runtime_error(call(operation, "/error", request));
  }
}

std::int64_t Client::stored(const std::string& stream) {
  return number_of(call("STREAM.INFO." + stream, "/state/messages"));
}

std::int64_t Client::unacked(const std::string& stream, const std::string& consumer) {
  return number_of(call("CONSUMER.INFO." + stream + '.' + consumer, "/num_ack_pending"));
}

void Client::publish(const std::string& subject, const Words& bodies) {
  for (const std::string& body : bodies) {
    natsMsg* reply = nullptr;
    require_nats(natsConnection_Request(&reply, connection_, subject.c_str(), body.data(),
                                        static_cast<int>(body.size()), 30'000));
    const std::string answer = take_body(reply);
    if (contains(answer, "error")) throw std::runtime_error(answer);
  }
}

Words Client::consume(const std::string& stream, std::size_t count) {
  add_consumer(stream, "reader", R"("ack_policy":"explicit","ack_wait":600000000000)");
  natsInbox* inbox = nullptr;
  natsSubscription* subscription = nullptr;
  require_nats(natsInbox_Create(&inbox));
  require_nats(natsConnection_SubscribeSync(&subscription, connection_, inbox));
  const std::string pull = "$JS.API.CONSUMER.MSG.NEXT." + stream + ".reader";
  Words bodies;
  // A pull ends with a status, or is lost if a new consumer in a cluster has no leader yet.
  static_cast<void>(eventually([&] {
    const Value request{{"batch", count - bodies.size()}, {"expires", 1'000'000'000}};
    require_nats(natsConnection_PublishRequestString(connection_, pull.c_str(), inbox,
                                                     request.dump().c_str()));
    natsMsg* message = nullptr;
    while (bodies.size() < count &&
           natsSubscription_NextMsg(&message, subscription, 3000) == NATS_OK) {
      const char* ack_subject = natsMsg_GetReply(message);
      if (ack_subject == nullptr) {
        natsMsg_Destroy(message);
        break;
      }
      require_nats(natsConnection_PublishString(connection_, ack_subject, "+ACK"));
      bodies.push_back(take_body(message));
    }
    return bodies.size() == count;
  }));
  require_nats(natsConnection_Flush(connection_));
  natsSubscription_Destroy(subscription);
  natsInbox_Destroy(inbox);
  return bodies;
}

}  // namespace shmq::test
