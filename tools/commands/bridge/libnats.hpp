// The NATS C client, loaded when a bridge first needs it. Linking it would make every qtool command
// load OpenSSL, and keep them all from starting where it is not installed.
#pragma once

#include <nats/nats.h>

namespace qtool::bridge {

#define QTOOL_LIBNATS_FUNCTIONS(F)           \
  F(nats_GetLastError)                       \
  F(natsConnection_Connect)                  \
  F(natsConnection_Destroy)                  \
  F(natsConnection_FlushTimeout)             \
  F(natsConnection_GetLastError)             \
  F(natsConnection_GetMaxPayload)            \
  F(natsConnection_PublishMsg)               \
  F(natsConnection_PublishRequest)           \
  F(natsConnection_Publish)                  \
  F(natsConnection_Request)                  \
  F(natsConnection_SubscribeSync)            \
  F(natsInbox_Create)                        \
  F(natsInbox_Destroy)                       \
  F(natsMsgHeader_Get)                       \
  F(natsMsgHeader_Set)                       \
  F(natsMsg_Create)                          \
  F(natsMsg_Destroy)                         \
  F(natsMsg_GetData)                         \
  F(natsMsg_GetDataLength)                   \
  F(natsMsg_GetReply)                        \
  F(natsMsg_GetSubject)                      \
  F(natsOptions_Create)                      \
  F(natsOptions_Destroy)                     \
  F(natsOptions_LoadCATrustedCertificates)   \
  F(natsOptions_LoadCertificatesChain)       \
  F(natsOptions_SetAllowReconnect)           \
  F(natsOptions_SetErrorHandler)             \
  F(natsOptions_SetExpectedHostname)         \
  F(natsOptions_SetMaxPingsOut)              \
  F(natsOptions_SetName)                     \
  F(natsOptions_SetPingInterval)             \
  F(natsOptions_SetSecure)                   \
  F(natsOptions_SetTimeout)                  \
  F(natsOptions_SetToken)                    \
  F(natsOptions_SetURL)                      \
  F(natsOptions_SetUserCredentialsFromFiles) \
  F(natsOptions_SetUserInfo)                 \
  F(natsOptions_SetWriteDeadline)            \
  F(natsStatus_GetText)                      \
  F(natsSubscription_Destroy)                \
  F(natsSubscription_NextMsg)                \
  F(natsSubscription_SetPendingLimits)

struct Libnats {
// NOLINTNEXTLINE(bugprone-macro-parentheses): it is the name in a declaration.
#define QTOOL_DECLARE(function) decltype(&::function) function;
  QTOOL_LIBNATS_FUNCTIONS(QTOOL_DECLARE)
#undef QTOOL_DECLARE
};

// Throws Failure, which says what to install, if the library cannot be loaded.
const Libnats& libnats();

}  // namespace qtool::bridge
