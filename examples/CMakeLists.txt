# These build with shmq, or by themselves against an installed shmq.
if(NOT TARGET shmq::shmq)
  cmake_minimum_required(VERSION 3.22)
  project(shmq_examples LANGUAGES C CXX)
  find_package(shmq 1.1 REQUIRED)
endif()

add_custom_target(examples)
foreach(source hello.cpp pipeline.cpp frames.cpp epoll_loop.cpp request_reply.cpp c_client.c
               sensor.cpp thread_pool.cpp)
  cmake_path(GET source STEM name)
  add_executable(${name} ${source})
  target_link_libraries(${name} PRIVATE shmq::shmq)
  add_dependencies(examples ${name})
endforeach()
find_package(Threads REQUIRED)
target_link_libraries(thread_pool PRIVATE Threads::Threads)
