shmq_add_test(format_test SOURCES fixtures_test.cpp sized_fixtures_test.cpp)
target_compile_definitions(format_test PRIVATE FIXTURES="${CMAKE_CURRENT_SOURCE_DIR}/fixtures")

add_executable(write_fixture write_fixture.cpp)
target_link_libraries(write_fixture PRIVATE test_support shmq::shmq)
