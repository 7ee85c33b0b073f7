file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(log_test SOURCES ${sources} LIBRARIES shmq::static)
