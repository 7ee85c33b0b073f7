#include "tools/commands/bridge/access.hpp"

#include <fcntl.h>
#include <fmt/core.h>

#include <algorithm>
#include <array>
#include <charconv>
#include <cstdlib>

#include "tools/common/descriptor.hpp"
#include "tools/common/text.hpp"

namespace qtool::bridge {
namespace {

constexpr auto kAbsent = std::string_view::npos;
constexpr std::string_view kBlank = " \t\r\n";

std::string or_environment(const std::string& given, const char* variable) {
  const char* value = std::getenv(variable);
  return given.empty() && value != nullptr ? value : given;
}

std::string_view trimmed(std::string_view text) {
  text.remove_prefix(std::min(text.find_first_not_of(kBlank), text.size()));
  return text.substr(0, text.find_last_not_of(kBlank) + 1);
}

std::string percent_decoded(std::string_view text) {
  std::string decoded;
  for (std::size_t i = 0; i < text.size(); ++i) {
    unsigned char byte = 0;
    const char* digits = text.data() + i + 1;
    const bool is_escape = text[i] == '%' && i + 2 < text.size() &&
                           std::from_chars(digits, digits + 2, byte, 16).ptr == digits + 2;
    decoded += is_escape ? static_cast<char>(byte) : text[i];
    if (is_escape) i += 2;
  }
  return decoded;
}

// It does not show the URL, since any part of a malformed one may be a password.
UsageError bad_url(std::size_t position, std::string_view fault) {
  return UsageError(
      fmt::format("server URL number {} {}.\nWrite nats://HOST:PORT or tls://HOST:PORT, with "
                  "commas between several, and %2C for a comma in a password.",
                  position, fault));
}

Login login_of(std::string_view user_info) {
  Login login;
  const std::size_t colon = user_info.find(':');
  if (colon == kAbsent) {
    login.token = percent_decoded(user_info);
  } else {
    login.user = percent_decoded(user_info.substr(0, colon));
    login.password = percent_decoded(user_info.substr(colon + 1));
  }
  return login;
}

bool is_host(std::string_view host, std::string_view punctuation) {
  return !host.empty() && std::all_of(host.begin(), host.end(), [&](unsigned char letter) {
    return std::isalnum(letter) != 0 || punctuation.find(static_cast<char>(letter)) != kAbsent;
  });
}

Server parse_url(std::string_view url, std::size_t position) {
  Server server;
  const std::size_t scheme_end = url.find("://");
  if (scheme_end != kAbsent) {
    const std::string scheme = lower_case(url.substr(0, scheme_end));
    if (scheme != "nats" && scheme != "tls") throw bad_url(position, "has an unknown scheme");
    server.needs_tls = scheme == "tls";
    url.remove_prefix(scheme_end + 3);
  }
  if (const std::size_t at = url.rfind('@'); at != kAbsent) {
    // Otherwise the start of a password with a comma would be shown as a host.
    if (scheme_end == kAbsent && position > 1) throw bad_url(position, "has no scheme");
    server.login = login_of(url.substr(0, at));
    url.remove_prefix(at + 1);
  }
  if (url.ends_with('/')) url.remove_suffix(1);

  std::uint16_t port = 4222;
  if (const std::size_t colon = url.rfind(':'); colon != kAbsent && !url.ends_with(']')) {
    const char* end = url.data() + url.size();
    const auto parsed = std::from_chars(url.data() + colon + 1, end, port);
    if (parsed.ec != std::errc() || parsed.ptr != end || port == 0) {
      throw bad_url(position, "has a port that is not 1 to 65535");
    }
    url = url.substr(0, colon);
  }
  const bool is_ipv6 = url.starts_with('[') && url.ends_with(']');
  server.host = is_ipv6 ? url.substr(1, url.size() - 2) : url;
  if (!is_host(server.host, is_ipv6 ? ":.%" : ".-_")) throw bad_url(position, "has no valid host");
  server.url = fmt::format("{}://{}:{}", server.needs_tls ? "tls" : "nats", url, port);
  return server;
}

// It names the option and not the path, in case the secret itself was given by mistake.
Descriptor open_file_of(std::string_view option, const std::string& path) {
  return require_descriptor(open(path.c_str(), O_RDONLY | O_CLOEXEC),
                            fmt::format("open the file of {}", option));
}

std::string read_secret(std::string_view option, const std::string& path) {
  if (path.empty()) return {};
  const Descriptor file = open_file_of(option, path);
  std::array<char, 4096> bytes{};
  std::size_t size = 0;
  while (size < bytes.size()) {
    const ssize_t got = read(file.get(), bytes.data() + size, bytes.size() - size);
    if (got < 0) throw system_failure(fmt::format("read the file of {}", option));
    if (got == 0) break;
    size += static_cast<std::size_t>(got);
  }
  std::string_view secret(bytes.data(), size);
  if (secret.starts_with("\xEF\xBB\xBF")) secret.remove_prefix(3);
  secret = secret.substr(0, secret.find_last_not_of("\r\n") + 1);
  if (secret.empty() || size == bytes.size() || secret.find('\n') != kAbsent) {
    throw Failure(fmt::format("the file of {} must hold one line, shorter than 4 KiB.", option));
  }
  return std::string(secret);
}

Login login_from_options(const AccessOptions& options) {
  Login login{options.user, read_secret("--password-file", options.password_file),
              read_secret("--token-file", options.token_file), options.creds_file};
  if (!login.password.empty()) login.user = or_environment(login.user, "NATS_USER");
  if (!login.user.empty()) login.password = or_environment(login.password, "NATS_PASSWORD");
  return login;
}

Login login_from_environment() {
  return {or_environment({}, "NATS_USER"), or_environment({}, "NATS_PASSWORD"),
          or_environment({}, "NATS_TOKEN"), or_environment({}, "NATS_CREDS")};
}

Login checked(Login login) {
  if (login.user.empty() != login.password.empty()) {
    throw UsageError(
        "a user and a password go together.\n"
        "Give --user or $NATS_USER, and --password-file or $NATS_PASSWORD.");
  }
  if (!login.creds_file.empty()) open_file_of("--creds or $NATS_CREDS", login.creds_file);
  return login;
}

}  // namespace

Access resolve_access(const AccessOptions& options) {
  Access access{{},
                or_environment(options.ca_file, "NATS_CA"),
                or_environment(options.certificate_file, "NATS_CERT"),
                or_environment(options.key_file, "NATS_KEY")};
  if (access.certificate_file.empty() != access.key_file.empty()) {
    throw UsageError(
        "a client certificate and its key go together. Give --tls-cert and --tls-key.");
  }
  if (!access.ca_file.empty()) open_file_of("--tls-ca or $NATS_CA", access.ca_file);
  if (!access.key_file.empty()) {
    open_file_of("--tls-cert or $NATS_CERT", access.certificate_file);
    open_file_of("--tls-key or $NATS_KEY", access.key_file);
  }

  const std::string_view urls = options.urls;
  Login in_a_url;
  for (std::size_t start = 0; start <= urls.size();) {
    const std::size_t end = std::min(urls.find(',', start), urls.size());
    access.servers.push_back(
        parse_url(trimmed(urls.substr(start, end - start)), access.servers.size() + 1));
    if (in_a_url.empty()) in_a_url = access.servers.back().login;
    start = end + 1;
  }

  // One tls:// is for all, or a failover would send the same secrets in the clear.
  const bool needs_tls = !access.ca_file.empty() || !access.key_file.empty() ||
                         std::any_of(access.servers.begin(), access.servers.end(),
                                     [](const Server& server) { return server.needs_tls; });
  const Login given = checked(login_from_options(options));
  for (Server& server : access.servers) {
    server.needs_tls = needs_tls;
    if (!given.empty()) server.login = given;
    if (server.login.empty()) server.login = in_a_url;
    if (server.login.empty()) server.login = checked(login_from_environment());
  }
  return access;
}

}  // namespace qtool::bridge
