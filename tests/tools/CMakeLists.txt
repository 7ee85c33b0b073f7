file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(qtool_test SOURCES ${sources} LIBRARIES qtool_common TIMEOUT 300)
target_compile_definitions(qtool_test PRIVATE SHMQ_SOURCE_FOLDER="${PROJECT_SOURCE_DIR}")
add_dependencies(qtool_test qtool)
