shmq_add_test(stress_test SOURCES stress_test.cpp LABEL slow)
if(TARGET qtool)
  add_dependencies(stress_test qtool)
endif()

add_library(faulty_poll MODULE faulty_poll.cpp)
target_link_libraries(faulty_poll PRIVATE shmq::shmq)
add_dependencies(stress_test faulty_poll)
target_compile_definitions(stress_test PRIVATE SHMQ_FAULTY_POLL="$<TARGET_FILE:faulty_poll>")
