# A project of its own, because it needs Clang and the whole library instrumented. See ../run.sh.
cmake_minimum_required(VERSION 3.22)
project(shmq_fuzz LANGUAGES C CXX)

set(CMAKE_CXX_STANDARD 20)
set(sanitizers -fsanitize=address,undefined,fuzzer -fno-sanitize-recover=all)
add_compile_options(${sanitizers} -O1 -gline-tables-only -D_GLIBCXX_ASSERTIONS)
add_subdirectory(../../.. shmq EXCLUDE_FROM_ALL)
# As few units, the library compiles in half the time.
set_target_properties(shmq_objects PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 32)

add_executable(segment_fuzzer ../segment_fuzzer.cpp ../images.cpp ../../kill/virtual_clock.cpp)
target_include_directories(segment_fuzzer PRIVATE ../../..)
target_link_libraries(segment_fuzzer PRIVATE shmq::static ${sanitizers})
