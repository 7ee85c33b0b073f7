find_library(SHMQ_SYSTEMD_LIBRARY systemd)
if(NOT SHMQ_SYSTEMD_LIBRARY)
  message(FATAL_ERROR "qtool needs libsystemd. On Debian or Ubuntu: "
                      "sudo apt-get install libsystemd-dev. "
                      "For the library alone: -DSHMQ_BUILD_TOOLS=OFF")
endif()
target_link_libraries(qtool PRIVATE ${SHMQ_SYSTEMD_LIBRARY})
