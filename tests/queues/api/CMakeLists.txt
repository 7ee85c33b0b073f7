file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(api_test SOURCES ${sources})
