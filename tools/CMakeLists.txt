find_package(CLI11 QUIET)
find_package(fmt QUIET)
find_package(nlohmann_json QUIET)
if(NOT CLI11_FOUND OR NOT fmt_FOUND OR NOT nlohmann_json_FOUND)
  message(FATAL_ERROR "qtool needs CLI11, fmt and nlohmann-json. On Debian or Ubuntu: "
                      "sudo apt-get install libcli11-dev libfmt-dev nlohmann-json3-dev. "
                      "For the library alone: -DSHMQ_BUILD_TOOLS=OFF")
endif()

# What the commands share. Tests link it too.
file(GLOB common_sources CONFIGURE_DEPENDS common/*.cpp)
add_library(qtool_common STATIC ${common_sources})
target_include_directories(qtool_common PUBLIC ${PROJECT_SOURCE_DIR})
target_link_libraries(qtool_common PUBLIC shmq::shmq fmt::fmt nlohmann_json::nlohmann_json
                      PRIVATE CLI11::CLI11)

file(GLOB_RECURSE command_sources CONFIGURE_DEPENDS *.cpp)
list(REMOVE_ITEM command_sources ${common_sources})
add_executable(qtool ${command_sources})
target_link_libraries(qtool PRIVATE qtool_common $<TARGET_NAME_IF_EXISTS:shmq_bench>)

# A command that needs a library of its own adds it in a libraries.cmake in its folder.
file(GLOB command_settings CONFIGURE_DEPENDS commands/*/libraries.cmake)
foreach(settings IN LISTS command_settings)
  include(${settings})
endforeach()

# These two instantiate large header-only libraries, and neither is on a hot path.
set_source_files_properties(common/arguments.cpp common/json.cpp PROPERTIES COMPILE_OPTIONS -O0)

if(SHMQ_INSTALL)
  file(RELATIVE_PATH to_libraries ${CMAKE_INSTALL_FULL_BINDIR} ${CMAKE_INSTALL_FULL_LIBDIR})
  set_target_properties(qtool PROPERTIES INSTALL_RPATH "$ORIGIN/${to_libraries}")
  install(TARGETS qtool)
endif()
