file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(failures_test SOURCES ${sources} LIBRARIES shmq::static LABEL slow)
