# The benchmark. Each folder uses only those before it:
#   harness/     processes, pinning, rounds, verified messages and statistics
#   workloads/   what the processes do
#   contenders/  what they do it with: shmq, the baselines and, in rivals/, other libraries
#   reports/     tables, JSON, CSV and charts
#   programs/    `qtool bench`, shmq-compare with the project's targets, and shmq-calls
file(GLOB sources CONFIGURE_DEPENDS harness/*.cpp workloads/*.cpp contenders/*.cpp)
file(GLOB reports CONFIGURE_DEPENDS reports/*.cpp)
add_library(shmq_bench STATIC ${sources} ${reports} programs/checks.cpp programs/command.cpp
            programs/plan.cpp)
target_include_directories(shmq_bench PUBLIC ${PROJECT_SOURCE_DIR})
target_include_directories(shmq_bench SYSTEM PRIVATE ${SHMQ_BOOST_INCLUDE_DIR})
target_link_libraries(shmq_bench PUBLIC shmq::shmq qtool_common
                      PRIVATE ${SHMQ_NUMA_LIBRARY} Threads::Threads rt)

add_executable(shmq-compare programs/compare.cpp programs/targets.cpp)
target_link_libraries(shmq-compare PRIVATE shmq_bench)
add_subdirectory(contenders/rivals)

add_executable(shmq-calls programs/calls.cpp)
target_link_libraries(shmq-calls PRIVATE shmq::shmq)

# These run before or after the measuring, and are not worth the optimiser's time.
file(GLOB programs CONFIGURE_DEPENDS programs/*.cpp)
set_source_files_properties(${programs} ${reports} harness/result.cpp harness/runner.cpp
                            harness/workload_table.cpp PROPERTIES COMPILE_OPTIONS -O0)
