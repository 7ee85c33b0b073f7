if(TARGET shmq_bench)
  shmq_add_test(bench_test
                SOURCES harness_test.cpp results_test.cpp command_test.cpp sized_test.cpp
                        calls_test.cpp compare_test.cpp
                LIBRARIES shmq_bench)
  add_dependencies(bench_test qtool shmq-compare)
endif()
