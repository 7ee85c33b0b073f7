shmq_add_test(examples_test SOURCES examples_test.cpp descriptor_test.cpp)
target_compile_definitions(examples_test PRIVATE SHMQ_SOURCE_FOLDER="${PROJECT_SOURCE_DIR}")
add_dependencies(examples_test examples)
