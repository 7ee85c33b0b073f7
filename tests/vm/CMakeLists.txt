# Only for run.sh, which copies them into the guest.
foreach(program create_after_mlockall fill_anonymous run_on_queue_node)
  add_executable(${program} EXCLUDE_FROM_ALL ${program}.cpp)
  target_link_libraries(${program} PRIVATE shmq::shmq)
endforeach()
