if(NOT TARGET qtool)
  return()
endif()
set(bridge_folder ${PROJECT_SOURCE_DIR}/tools/commands/bridge)

# A qtool whose only command is bridge.
function(add_bridge_program name)
  add_executable(${name} ${PROJECT_SOURCE_DIR}/tools/main.cpp ${bridge_folder}/command.cpp ${ARGN})
  target_link_libraries(${name} PRIVATE qtool_common)
  target_compile_options(${name} PRIVATE -O0)
endfunction()

add_bridge_program(qtool-without-nats)
target_compile_definitions(qtool-without-nats PRIVATE QTOOL_WITHOUT_NATS)
shmq_add_test(bridge_test SOURCES without_nats_test.cpp)
add_dependencies(bridge_test qtool qtool-without-nats)

find_library(SHMQ_NATS_LIBRARY nats)
find_program(SHMQ_NATS_SERVER nats-server PATHS /usr/sbin)
if(NOT TARGET qtool_bridge OR NOT SHMQ_NATS_LIBRARY OR NOT SHMQ_NATS_SERVER)
  message(WARNING "The bridge's tests are left out. On Debian or Ubuntu: "
                  "sudo apt-get install libnats-dev nats-server")
  return()
endif()

find_package(nlohmann_json REQUIRED)
find_package(fmt REQUIRED)
add_library(bridge_support STATIC server.cpp client.cpp)
target_include_directories(bridge_support SYSTEM PUBLIC ${SHMQ_NATS_INCLUDE_DIR})
target_link_libraries(bridge_support PUBLIC test_support shmq::shmq ${SHMQ_NATS_LIBRARY}
                      PRIVATE nlohmann_json::nlohmann_json)
target_compile_definitions(bridge_support PRIVATE SHMQ_NATS_SERVER="${SHMQ_NATS_SERVER}"
                           PUBLIC SHMQ_SOURCE_FOLDER="${PROJECT_SOURCE_DIR}")

target_sources(bridge_test PRIVATE access_test.cpp guide_test.cpp inward_test.cpp outward_test.cpp)
target_link_libraries(bridge_test PRIVATE bridge_support)

# Each direction acks a message before the other side has done so.
plant_in_copy(${bridge_folder}/outward.cpp planted/outward.cpp
              "      ++unanswered_" "      next.stored_as = 1"
              "if (unanswered_ == 0) continue" "")
plant_in_copy(${bridge_folder}/inward.cpp planted/inward.cpp
              "if (acked) connection" "acked = taken.receipt.has_value(); if (acked) connection")
add_bridge_program(qtool-acking-early ${PROJECT_SOURCE_DIR}/tools/stream/stop_signals.cpp
                   ${CMAKE_CURRENT_BINARY_DIR}/planted/outward.cpp
                   ${CMAKE_CURRENT_BINARY_DIR}/planted/inward.cpp)
target_link_libraries(qtool-acking-early PRIVATE qtool_bridge)

shmq_add_test(bridge_slow_test SOURCES ledger.cpp ledger_test.cpp nats_py_test.cpp
              LIBRARIES bridge_support LABEL slow TIMEOUT 300)
target_compile_definitions(bridge_slow_test PRIVATE SHMQ_BUILD_FOLDER="${PROJECT_BINARY_DIR}")
add_dependencies(bridge_slow_test qtool qtool-acking-early)

# ./run bench-bridge
add_executable(bridge_benchmark benchmark.cpp)
target_link_libraries(bridge_benchmark PRIVATE bridge_support fmt::fmt)
set_source_files_properties(benchmark.cpp PROPERTIES COMPILE_OPTIONS -O2)
add_dependencies(bridge_benchmark qtool)
