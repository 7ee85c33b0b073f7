# The benchmark harness. `qtool bench` and shmq-compare are thin programs on it.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
add_library(shmq_bench STATIC ${sources})
target_include_directories(shmq_bench PUBLIC ${PROJECT_SOURCE_DIR})
target_include_directories(shmq_bench SYSTEM PRIVATE ${SHMQ_BOOST_INCLUDE_DIR})
target_link_libraries(shmq_bench PUBLIC shmq::shmq qtool_common
                      PRIVATE ${SHMQ_NUMA_LIBRARY} Threads::Threads rt)

# These run before or after the measuring, and are not worth the optimiser's time.
set_source_files_properties(command.cpp data.cpp page.cpp plan.cpp report.cpp runner.cpp
                            workloads.cpp PROPERTIES COMPILE_OPTIONS -O0)

add_subdirectory(compare)
