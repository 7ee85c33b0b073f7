find_package(tomlplusplus QUIET)
if(NOT tomlplusplus_FOUND)
  message(FATAL_ERROR "qtool needs toml++. On Debian or Ubuntu: "
                      "sudo apt-get install libtomlplusplus-dev. "
                      "For the library alone: -DSHMQ_BUILD_TOOLS=OFF")
endif()
target_link_libraries(qtool PRIVATE tomlplusplus::tomlplusplus)
