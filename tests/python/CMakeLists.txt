if(NOT TARGET shmq_python)
  return()
endif()
add_dependencies(quick_tests shmq_python)
find_package(Python REQUIRED COMPONENTS Interpreter)

# add_python_test(NAME LABEL ARGUMENT...)
function(add_python_test name label)
  add_test(NAME Python.${name} COMMAND ${Python_EXECUTABLE} ${ARGN}
           WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
  set_tests_properties(Python.${name} PROPERTIES LABELS ${label} TIMEOUT 300 SKIP_RETURN_CODE 77
    ENVIRONMENT "BUILD=${PROJECT_BINARY_DIR};PYTHONPATH=${PROJECT_BINARY_DIR}/python")
endfunction()

file(GLOB files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} test_*.py)
foreach(file IN LISTS files)
  string(REGEX REPLACE "^test_|\\.py$" "" name ${file})
  add_python_test(${name} quick -m pytest --quiet ${file})
endforeach()

add_python_test(cpython_queues_fork quick cpython_suites.py queues fork)
add_python_test(cpython_pool_fork slow cpython_suites.py pool fork)

shmq_add_script_tests(PythonPackage package_test.sh slow
  installs_from_a_clone_on_the_oldest_python makes_a_wheel_from_git_on_the_newest_python
  names_a_missing_system_package)
