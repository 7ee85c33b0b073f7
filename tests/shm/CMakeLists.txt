file(GLOB sources CONFIGURE_DEPENDS *.cpp)
shmq_add_test(shm_test SOURCES ${sources} LIBRARIES shmq::static)
