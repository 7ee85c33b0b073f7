// URLs, TLS and credentials. Every secret here contains "s3cr", which must never be shown.
#include "tests/bridge/fixture.hpp"

namespace shmq::test {
namespace {

class BridgeAccess : public WithServer {
 protected:
  // Bridges one message.
  static Outcome bridge(const std::string& url, const Words& options = {},
                        const Words& environment = {}) {
    Queue queue = Queue::create("jobs");
    queue.send("1");
    queue.shutdown();
    Outcome outcome =
        run(Words{"env"} + environment +
            Words{"qtool", "bridge", "jobs", "--to", url, "--stream", "jobs"} + options);
    EXPECT_FALSE(contains(outcome.out + outcome.err, "s3cr")) << outcome;
    EXPECT_EQ(queue.stats().acked, outcome.status == 0 ? 1U : 0U) << outcome;
    Queue::remove("jobs");
    return outcome;
  }

  [[nodiscard]] std::string url_with(const std::string& user_info) const {
    return "nats://" + user_info + "@127.0.0.1:" + server.port();
  }

  // Makes NAME.pem and NAME.key for two authorities, and for a server and a client under the first.
  void make_certificates() const {
    const Outcome made = bash(R"(cd "$SHMQ_DIR"
      make() {
        openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 \
          -subj "/CN=$1" -keyout "$1.key" -out "$1.pem" "${@:2}"
      }
      signed=(-CA ca.pem -CAkey ca.key -addext basicConstraints=CA:FALSE)
      make ca && make stranger && make client "${signed[@]}" &&
        make server "${signed[@]}" -addext subjectAltName=IP:127.0.0.1)");
    ASSERT_EQ(made.status, 0) << made;
  }

  void start_with_tls(const std::string& name, const std::string& more = {}) {
    server.settings = "tls { timeout: 30, cert_file: '" + path(name + ".pem") + "', key_file: '" +
                      path(name + ".key") + "'" + more + " }";
    server.start();
  }
};

TEST_F(BridgeAccess, WrongUsageNamesTheMistake) {
  Queue::create("jobs");
  const auto refuses = [](const Words& words, const std::string& part) {
    const Outcome outcome = run(words);
    EXPECT_TRUE(ended(outcome, 2, {part}));
    EXPECT_FALSE(contains(outcome.err, "s3cr")) << outcome;
  };
  const std::string secret = url_with("me:s3cr");
  refuses({"env", "NATS_URL=" + server.url(), "qtool", "bridge", "jobs", "--stream", "jobs"},
          "no default server");
  refuses({"qtool", "bridge", "jobs", "--to", server.url()}, "--stream is missing");
  refuses({"qtool", "bridge", secret, "--to", server.url(), "--stream", "jobs"}, "NAME is");
  refuses(outward({"--from", server.url()}), "either --to");
  refuses(outward({secret}), "unexpected argument");
  refuses(outward({"--too=" + secret}), "unknown option");
  refuses(outward({"--stream", secret}), "--stream");
  refuses(outward({"--stream", "two words"}), "--stream");
  refuses(outward({"--subject", "a.*"}), "--subject");
  refuses(outward({"--subject", "a\r\nb"}), "--subject");
  refuses(outward({"--prefetch", "1"}), "are for --from");
  refuses(outward({"--replicas", "6"}), "--replicas");
  refuses(outward({"--retention", "all"}), "workqueue");
  refuses(outward({"--user", "me"}), "--password-file");
  refuses(outward({"--tls-cert", "client.pem"}), "--tls-key");
  refuses(inward({"--prefetch", "0"}), "--prefetch");
  refuses(inward({"--ack-wait", "0"}), "--ack-wait");
  refuses(inward({"--subscription", "far"}), "is for --to");
}

TEST_F(BridgeAccess, AMalformedUrlIsRefusedAndNotShown) {
  const std::string address = "127.0.0.1:" + server.port();
  for (const std::string& url :
       Words{"nats://", ":" + server.port(), "nats://me:s3cr@", "http://me:s3cr@" + address,
             "nats://me:s3cr", "nats://s3cr,et@" + address, "nats://127.0.0.1:70000", address + ",",
             "nats://me:s3cr@" + address + "/path"}) {
    EXPECT_TRUE(ended(bridge(url), 2, {"server URL"})) << url;
  }
}

TEST_F(BridgeAccess, AClientLibraryThatCannotBeLoadedIsNamed) {
  write_file(
      "libnats.so." + std::to_string(NATS_VERSION_MAJOR) + '.' + std::to_string(NATS_VERSION_MINOR),
      "");
  EXPECT_TRUE(ended(bridge(server.url(), {}, {"LD_LIBRARY_PATH=" + folder.path()}), 1,
                    {"cannot load the NATS C client", "apt-get install"}));
}

TEST_F(BridgeAccess, AnyOfSeveralServersWillDo) {
  server.start();
  const NatsServer down;
  for (const std::string& urls :
       {down.url() + ", " + server.url() + '/', "127.0.0.1:" + server.port() + ',' + down.url()}) {
    const Outcome outcome = bridge(urls);
    EXPECT_TRUE(ended(outcome, 0));
    EXPECT_EQ(outcome.err, "");
  }
  EXPECT_TRUE(ended(bridge(down.url(), {"--to", server.url()}), 0));
}

TEST_F(BridgeAccess, APasswordComesFromAFileTheEnvironmentOrTheUrl) {
  const std::string password = R"(s3cr"e\t, @:)";
  server.settings = "authorization { timeout: 30, user: me, password: '" + password + "' }";
  server.start();
  const std::string file = write_file("password", password + "\r\n");
  EXPECT_TRUE(ended(bridge(server.url(), {"--user", "me", "--password-file", file}), 0));
  EXPECT_TRUE(ended(bridge(server.url(), {}, {"NATS_USER=me", "NATS_PASSWORD=" + password}), 0));
  EXPECT_TRUE(ended(bridge(url_with("me:s3cr%22e%5Ct%2C%20@:"), {}, {"NATS_TOKEN=s3cr"}), 0));

  EXPECT_TRUE(ended(bridge(server.url()), 1, {"wants credentials", "--password-file"}));
  EXPECT_TRUE(ended(bridge(url_with("me:s3cr")), 1, {"rejects the credentials", server.url()}));
  EXPECT_TRUE(ended(bridge(server.url(), {"--user", "me", "--password-file", "s3cr"}), 1,
                    {"--password-file", "No such file"}));
}

TEST_F(BridgeAccess, SoDoesAToken) {
  server.settings = "authorization { timeout: 30, token: s3cret }";
  server.start();
  EXPECT_TRUE(ended(bridge(server.url(), {"--token-file", write_file("token", "s3cret\n")}), 0));
  EXPECT_TRUE(ended(bridge(server.url(), {}, {"NATS_TOKEN=s3cret"}), 0));
  EXPECT_TRUE(ended(bridge(url_with("s3cret")), 0));
  EXPECT_TRUE(ended(bridge(url_with("s3cr")), 1, {"rejects"}));
  EXPECT_TRUE(ended(bridge(server.url(), {"--token-file", "/dev/zero"}), 1, {"one line"}));
  EXPECT_TRUE(ended(bridge(server.url(), {"--creds", write_file("creds", "s3cr\n")}), 1,
                    {"malformed", "--creds"}));
}

TEST_F(BridgeAccess, WhileItWaitsItShowsTheServerAndNotTheSecret) {
  Queue::create("jobs");
  server.jetstream = false;
  server.start();
  Program waiting({"qtool", "bridge", "jobs", "--to", url_with("me:s3cr"), "--stream", "jobs"});
  EXPECT_TRUE(says(waiting, server.url() + ": JetStream is not enabled"));
  EXPECT_FALSE(contains(waiting.err(), "s3cr"));
}

TEST_F(BridgeAccess, AMissingPermissionIsAnError) {
  server.settings = R"(authorization { timeout: 30, users: [
      { user: me, password: s3cret, permissions: { publish: "$JS.>" } }] })";
  server.start();
  EXPECT_TRUE(ended(bridge(url_with("me:s3cret")), 1, {"Permissions Violation", "jobs"}));
}

TEST_F(BridgeAccess, TlsChecksTheServersCertificate) {
  make_certificates();
  const std::string url = "tls://127.0.0.1:" + server.port();
  const Words trusting{"--tls-ca", path("ca.pem")};
  server.start();
  EXPECT_TRUE(ended(bridge(url), 1, {"does not use TLS"}));
  EXPECT_TRUE(ended(bridge(server.url(), trusting), 1, {"does not use TLS"}));
  server.stop();

  start_with_tls("server");
  EXPECT_TRUE(ended(bridge(url, trusting), 0));
  EXPECT_TRUE(ended(bridge(server.url(), {}, {"NATS_CA=" + path("ca.pem")}), 0));
  EXPECT_TRUE(ended(bridge(server.url()), 1, {"--tls-ca"}));
  EXPECT_TRUE(ended(bridge(url, {"--tls-ca", path("stranger.pem")}), 1, {"--tls-ca"}));
  EXPECT_TRUE(ended(bridge(url, {"--tls-ca", path("ca.key")}), 1, {"PEM"}));
  server.stop();

  start_with_tls("client");  // a good certificate, but for another name
  EXPECT_TRUE(ended(bridge(url, trusting), 1, {"mismatch"}));
}

TEST_F(BridgeAccess, TlsPresentsAClientCertificate) {
  make_certificates();
  start_with_tls("server", ", verify: true, ca_file: '" + path("ca.pem") + "'");
  const auto presenting = [&](const std::string& certificate, const std::string& key) {
    return bridge(server.url(), {"--tls-ca", path("ca.pem"), "--tls-cert",
                                 path(certificate + ".pem"), "--tls-key", path(key + ".key")});
  };
  EXPECT_TRUE(ended(presenting("client", "client"), 0));
  EXPECT_TRUE(ended(presenting("stranger", "stranger"), 1, {"--tls-cert"}));
  EXPECT_TRUE(ended(presenting("client", "stranger"), 1, {"key"}));
  EXPECT_TRUE(ended(bridge(server.url(), {"--tls-ca", path("ca.pem")}), 1, {"--tls-cert"}));
}

}  // namespace
}  // namespace shmq::test
