find_package(GTest QUIET)
if(NOT GTest_FOUND)
  message(FATAL_ERROR "The tests need GoogleTest. On Debian or Ubuntu: "
                      "sudo apt-get install libgtest-dev. To leave them out: -DBUILD_TESTING=OFF")
endif()
include(GoogleTest)
include(support/plant_bug.cmake)

file(GLOB support_sources CONFIGURE_DEPENDS support/*.cpp)
add_library(test_support STATIC ${support_sources})
target_include_directories(test_support PUBLIC ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_link_libraries(test_support PUBLIC GTest::gtest)
target_compile_definitions(test_support PUBLIC
                           SHMQ_PROGRAM_FOLDER="${CMAKE_RUNTIME_OUTPUT_DIRECTORY}")
# Test code is not worth the optimiser's time. The library under test keeps its own flags.
target_compile_options(test_support PUBLIC -O0)
# Reading these would be half of the time that a test takes to compile.
target_precompile_headers(test_support PRIVATE <gtest/gtest.h> <algorithm> <atomic> <chrono>
                          <filesystem> <fstream> <functional> <random> <span> <thread>)

# What `./run test` builds. The tests in shell need whatever is installed.
add_custom_target(quick_tests)
foreach(target shmq shmq_static qtool shmq_man_pages examples)
  if(TARGET ${target})
    add_dependencies(quick_tests ${target})
  endif()
endforeach()

# shmq_add_test(NAME SOURCES file... [LIBRARIES target...] [LABEL slow] [TIMEOUT seconds])
# One GoogleTest program. `./run test` leaves out those labelled slow.
function(shmq_add_test name)
  cmake_parse_arguments(ARG "" "LABEL;TIMEOUT" "SOURCES;LIBRARIES" ${ARGN})
  if(NOT ARG_LIBRARIES)
    set(ARG_LIBRARIES shmq::shmq)
  endif()
  if(NOT ARG_LABEL)
    set(ARG_LABEL quick)
  endif()
  if(NOT ARG_TIMEOUT)
    set(ARG_TIMEOUT 120)
  endif()
  add_executable(${name} ${ARG_SOURCES})
  target_link_libraries(${name} PRIVATE test_support GTest::gtest_main ${ARG_LIBRARIES})
  # The models have headers that must come first.
  if(NOT CMAKE_CURRENT_SOURCE_DIR MATCHES "/tests/model(/log)?$")
    target_precompile_headers(${name} REUSE_FROM test_support)
  endif()
  if(ARG_LABEL STREQUAL quick)
    add_dependencies(quick_tests ${name})
  endif()
  gtest_discover_tests(${name} DISCOVERY_MODE PRE_TEST DISCOVERY_TIMEOUT 60 NO_PRETTY_VALUES
                       PROPERTIES LABELS ${ARG_LABEL} TIMEOUT ${ARG_TIMEOUT})
endfunction()

# shmq_add_script_tests(SUITE SCRIPT LABEL CASE...)
# Each case is a function in a bash script, which gets its name as the only argument.
function(shmq_add_script_tests suite script label)
  foreach(case IN LISTS ARGN)
    add_test(NAME ${suite}.${case} COMMAND bash ${CMAKE_CURRENT_SOURCE_DIR}/${script} ${case})
    set_tests_properties(${suite}.${case} PROPERTIES LABELS ${label} TIMEOUT 600 SKIP_RETURN_CODE 77
      ENVIRONMENT "BUILD=${PROJECT_BINARY_DIR};CC=${CMAKE_C_COMPILER};CXX=${CMAKE_CXX_COMPILER}")
  endforeach()
endfunction()

file(GLOB suites CONFIGURE_DEPENDS */CMakeLists.txt)
foreach(suite IN LISTS suites)
  cmake_path(GET suite PARENT_PATH folder)
  add_subdirectory(${folder})
endforeach()
