file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(conformance_test SOURCES ${sources})
