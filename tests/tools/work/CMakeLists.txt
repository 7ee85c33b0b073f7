# The commands that pass messages on: work and move. Also rm --unused, which tidies up after them.
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(work_test SOURCES ${sources} LIBRARIES qtool_common)
add_dependencies(work_test qtool)
