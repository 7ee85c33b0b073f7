if(NOT TARGET qtool)
  return()
endif()
shmq_add_test(ops_test SOURCES host_test.cpp monitoring_test.cpp)
find_package(tomlplusplus QUIET)
if(tomlplusplus_FOUND)
  target_sources(ops_test PRIVATE apply_test.cpp)
endif()
target_compile_definitions(ops_test PRIVATE SHMQ_SOURCE_FOLDER="${PROJECT_SOURCE_DIR}")
add_dependencies(ops_test qtool)

if(SHMQ_INSTALL)
  add_test(NAME Units.VerifySilentlyOnceInstalled
           COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/verify_units.sh ${CMAKE_COMMAND} ${PROJECT_BINARY_DIR}
                   $<TARGET_FILE:qtool>)
  set_tests_properties(Units.VerifySilentlyOnceInstalled
                       PROPERTIES LABELS quick TIMEOUT 120 SKIP_RETURN_CODE 77)
endif()
