# The library with a few tests, for builds that need flags or a compiler of their own. As a
# subproject shmq needs none of qtool's packages. tsan.sh and aarch64.sh configure this.
cmake_minimum_required(VERSION 3.22)
project(shmq_special_build LANGUAGES C CXX)

set(CMAKE_CXX_STANDARD 20)
get_filename_component(root ${PROJECT_SOURCE_DIR}/../../.. ABSOLUTE)
add_subdirectory(${root} shmq EXCLUDE_FROM_ALL)
# As few units, the library compiles in half the time.
set_target_properties(shmq_objects PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 32)
include(../../support/plant_bug.cmake)
include_directories(${root} ${root}/include)
add_compile_options(-O0)

if(CMAKE_CROSSCOMPILING)
  set(GOOGLETEST_SOURCES /usr/src/googletest/googletest CACHE PATH "GoogleTest's source folder")
  file(GLOB sources CONFIGURE_DEPENDS ${root}/tests/conformance/*.cpp
       ${root}/tests/queues/log/*.cpp)
  add_library(suite OBJECT ${sources} ${root}/tests/support/child.cpp
              ${root}/tests/support/queue_folder.cpp ${GOOGLETEST_SOURCES}/src/gtest-all.cc
              ${GOOGLETEST_SOURCES}/src/gtest_main.cc)
  target_include_directories(suite PRIVATE ${GOOGLETEST_SOURCES} ${GOOGLETEST_SOURCES}/include)
  target_link_libraries(suite PUBLIC shmq::static)
  add_executable(conformance_test)
  target_link_libraries(conformance_test PRIVATE suite)

  # A flag by its value on x86-64. The linker takes this copy in place of the library's file.
  plant_in_copy(${root}/shm/segment.cpp segment_for_x86.cpp "O_TMPFILE |" "020200000 |")
  set_source_files_properties(${root}/shm/segment.cpp TARGET_DIRECTORY shmq_objects
                              PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)
  add_executable(planted_test ${PROJECT_BINARY_DIR}/segment_for_x86.cpp)
  target_link_libraries(planted_test PRIVATE suite)
else()
  find_package(GTest REQUIRED)
  add_executable(tsan_test ../tsan_peers_test.cpp ../tsan_handle_test.cpp
                 ${root}/tests/support/queue_folder.cpp)
  target_link_libraries(tsan_test PRIVATE shmq::static GTest::gtest_main)
  target_link_options(tsan_test PRIVATE LINKER:--wrap=__tsan_atomic64_store)
endif()
