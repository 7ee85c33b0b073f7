# The tracer knows x86-64's registers and breakpoints.
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  return()
endif()
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(kill_test SOURCES ${sources} LIBRARIES shmq::static LABEL slow TIMEOUT 600)
# The tracer steps through these, and would through the dynamic linker's lazy binding.
set_source_files_properties(actor.cpp ledger.cpp virtual_clock.cpp PROPERTIES COMPILE_OPTIONS -O1)
target_link_options(kill_test PRIVATE LINKER:-z,now)
