# Only for run.sh, which copies it into the guest.
add_executable(run_on_queue_node EXCLUDE_FROM_ALL run_on_queue_node.cpp)
target_link_libraries(run_on_queue_node PRIVATE shmq::shmq)
