shmq_add_test(stress_test SOURCES stress_test.cpp LABEL slow)
if(TARGET qtool)
  add_dependencies(stress_test qtool)
endif()
