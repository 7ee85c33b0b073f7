// Where the servers are and how to get in. Secrets are kept apart from all that is ever shown.
#pragma once

#include <string>
#include <vector>

#include "tools/commands/bridge/settings.hpp"

namespace qtool::bridge {

struct Login {
  std::string user;
  std::string password;
  std::string token;
  std::string creds_file;

  [[nodiscard]] bool empty() const { return user.empty() && token.empty() && creds_file.empty(); }
};

struct Server {
  std::string url;   // with no credentials, so it may be shown
  std::string host;  // what its certificate must name
  bool needs_tls = false;
  Login login;
};

struct Access {
  std::vector<Server> servers;
  std::string ca_file;
  std::string certificate_file;
  std::string key_file;
};

// Credentials come from the options, else from the URLs, else from the environment.
// Throws UsageError, or Failure for a file that cannot be read.
Access resolve_access(const AccessOptions& options);

}  // namespace qtool::bridge
