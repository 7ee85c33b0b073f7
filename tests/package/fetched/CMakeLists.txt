# A user's project with shmq as a subproject. It is in C, but for one folder.
cmake_minimum_required(VERSION 3.22)
project(user LANGUAGES C)
include(CTest)

function(describe_settings result)
  get_directory_property(options COMPILE_OPTIONS)
  set(${result} "${options}|${CMAKE_BUILD_TYPE}|${CMAKE_C_FLAGS}|${CMAKE_CXX_FLAGS}|\
${CMAKE_CXX_STANDARD}|${CMAKE_RUNTIME_OUTPUT_DIRECTORY}|${CMAKE_EXPORT_COMPILE_COMMANDS}|\
${CMAKE_INSTALL_LIBDIR}|${BUILD_TESTING}|${BUILD_SHARED_LIBS}" PARENT_SCOPE)
endfunction()

describe_settings(before)
include(FetchContent)
FetchContent_Declare(shmq GIT_REPOSITORY ${SHMQ_URL} GIT_TAG main)
FetchContent_MakeAvailable(shmq)
describe_settings(after)
if(NOT before STREQUAL after)
  message(FATAL_ERROR "shmq changed this project's settings from ${before} to ${after}")
endif()

get_directory_property(folders DIRECTORY ${shmq_SOURCE_DIR} SUBDIRECTORIES)
get_directory_property(targets DIRECTORY ${shmq_SOURCE_DIR} BUILDSYSTEM_TARGETS)
if(folders OR NOT targets STREQUAL "shmq_objects;shmq;shmq_static")
  message(FATAL_ERROR "shmq adds more than its libraries: ${folders} ${targets}")
endif()

add_executable(c_shared c_client.c)
target_link_libraries(c_shared PRIVATE shmq::shmq)
add_executable(c_static c_client.c)
target_link_libraries(c_static PRIVATE shmq::static)
add_subdirectory(cxx)
