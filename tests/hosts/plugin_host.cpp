// plugin_host PLUGIN QUEUE: uses the plug-in, unloads it, forks, and waits for a message to come.
#include <dlfcn.h>
#include <poll.h>
#include <sys/wait.h>
#include <unistd.h>

#include <cstdio>

namespace {

bool can_fork() {
  const pid_t child = fork();
  if (child == 0) _exit(0);
  int status = -1;
  return waitpid(child, &status, 0) == child && status == 0;
}

}  // namespace

int main(int argc, char** argv) {
  if (argc != 3) return 2;
  // Unused, it may really go, and must take its fork handlers with it.
  void* plugin = dlopen(argv[1], RTLD_NOW);
  if (plugin == nullptr || dlclose(plugin) != 0 || !can_fork()) return 3;

  plugin = dlopen(argv[1], RTLD_NOW);
  const int descriptor = reinterpret_cast<int (*)(const char*)>(dlsym(plugin, "watch"))(argv[2]);
  if (descriptor < 0 || dlclose(plugin) != 0 || !can_fork()) return 4;
  std::puts("unloaded");
  std::fflush(stdout);
  pollfd readable{descriptor, POLLIN, 0};
  return poll(&readable, 1, -1) == 1 ? 0 : 5;
}
