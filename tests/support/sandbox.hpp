// Changing a process's mounts, user, limits and system calls. Do so inside in_child() only.
#pragma once

#include <grp.h>
#include <gtest/gtest.h>
#include <linux/filter.h>
#include <linux/seccomp.h>
#include <sched.h>
#include <sys/mount.h>
#include <sys/prctl.h>
#include <sys/resource.h>
#include <unistd.h>

#include <cstdio>
#include <functional>
#include <shmq/error.hpp>
#include <string>
#include <vector>

#include "tests/support/child.hpp"

namespace shmq::test {

inline constexpr int kRefused = 77;

// `body` may use EXPECT, and gives false if the system refuses what the test needs.
inline int in_child(const std::function<bool()>& body) {
  std::fflush(stdout);
  return Child([&] {
           const bool has_run = body();
           std::fflush(stdout);
           if (testing::Test::HasFailure()) return 1;
           return has_run ? 0 : kRefused;
         })
      .wait(3 * kDeadline);
}

// `status` is from in_child().
inline void conclude(int status, const char* need) {
  if (status == kRefused) GTEST_SKIP() << "this system, or this user, is refused " << need;
  EXPECT_EQ(status, 0);
}

inline void expect_error(const std::function<void()>& call, shmq_status status,
                         const std::vector<std::string>& parts) {
  try {
    call();
    ADD_FAILURE() << "no error, instead of one about " << parts[0];
  } catch (const Error& error) {
    EXPECT_EQ(error.status(), status) << error.what();
    for (const std::string& part : parts) {
      EXPECT_NE(std::string(error.what()).find(part), std::string::npos) << error.what();
    }
  }
}

// Each of these gives false if the system refuses.

inline bool enter_mount_namespace() {
  return unshare(CLONE_NEWNS) == 0 &&
         mount(nullptr, "/", nullptr, MS_REC | MS_PRIVATE, nullptr) == 0;
}

inline bool mount_privately(const char* type, const std::string& folder,
                            const std::string& options = {}) {
  return enter_mount_namespace() && mount(type, folder.c_str(), type, 0, options.c_str()) == 0;
}

// No account needs to exist.
inline bool become(uid_t user, const std::vector<gid_t>& groups = {}) {
  return setgroups(groups.size(), groups.data()) == 0 && setgid(user) == 0 && setuid(user) == 0;
}

// Those that are open stay so. poll() still takes one.
inline bool forbid_new_descriptors() {
  const rlimit one{1, 1};
  return setrlimit(RLIMIT_NOFILE, &one) == 0;
}

// They then fail with `error`.
inline bool refuse_calls(const std::vector<std::uint32_t>& numbers, std::uint32_t error = EPERM) {
  std::vector<sock_filter> code{BPF_STMT(BPF_LD | BPF_W | BPF_ABS, offsetof(seccomp_data, nr))};
  for (const std::uint32_t number : numbers) {
    code.push_back(BPF_JUMP(BPF_JMP | BPF_JEQ | BPF_K, number, 0, 1));
    code.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ERRNO | error));
  }
  code.push_back(BPF_STMT(BPF_RET | BPF_K, SECCOMP_RET_ALLOW));
  const sock_fprog filter{static_cast<unsigned short>(code.size()), code.data()};
  return prctl(PR_SET_NO_NEW_PRIVS, 1, 0, 0, 0) == 0 &&
         prctl(PR_SET_SECCOMP, SECCOMP_MODE_FILTER, &filter) == 0;
}

}  // namespace shmq::test
