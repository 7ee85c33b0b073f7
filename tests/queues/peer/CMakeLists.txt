shmq_add_test(peer_test SOURCES backoff_test.cpp)
