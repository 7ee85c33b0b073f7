cmake_minimum_required(VERSION 3.22)
project(shmq VERSION 1.0.0 LANGUAGES C CXX
        DESCRIPTION "Crash-safe message queues between Linux processes, in shared memory")

option(SHMQ_BUILD_TOOLS "Build qtool" ${PROJECT_IS_TOP_LEVEL})
option(SHMQ_INSTALL "Add the install rules" ${PROJECT_IS_TOP_LEVEL})
option(SHMQ_WERROR "Treat warnings as errors" OFF)

if(PROJECT_IS_TOP_LEVEL)
  option(BUILD_TESTING "Build the tests and examples" ON)
  if(NOT CMAKE_BUILD_TYPE AND NOT CMAKE_CONFIGURATION_TYPES)
    set(CMAKE_BUILD_TYPE Release CACHE STRING "Build type" FORCE)
  endif()
  set(CMAKE_EXPORT_COMPILE_COMMANDS ON)
  set(CMAKE_RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/bin)
  set(CMAKE_LIBRARY_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
  set(CMAKE_ARCHIVE_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/lib)
endif()

# These reach this folder and those below it, never a project that includes shmq.
set(CMAKE_CXX_STANDARD 20)
set(CMAKE_CXX_STANDARD_REQUIRED ON)
set(CMAKE_CXX_EXTENSIONS OFF)
add_compile_options(-Wall -Wextra -Wpedantic -Wshadow -Wconversion
                    $<$<BOOL:${SHMQ_WERROR}>:-Werror>)

include(GNUInstallDirs)
include(cmake/Library.cmake)

set(parts "")
if(SHMQ_BUILD_TOOLS)
  list(APPEND parts bench tools systemd)
endif()
if(PROJECT_IS_TOP_LEVEL AND BUILD_TESTING)
  enable_testing()
  list(APPEND parts examples tests)
endif()
foreach(part IN LISTS parts)
  if(EXISTS ${PROJECT_SOURCE_DIR}/${part}/CMakeLists.txt)
    add_subdirectory(${part})
  endif()
endforeach()
