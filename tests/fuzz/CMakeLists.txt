# The fuzz target without libFuzzer or sanitizers, on fixed inputs. run.sh builds the real thing.
shmq_add_test(damage_test SOURCES damage_test.cpp live_ends_test.cpp segment_fuzzer.cpp images.cpp
              ../kill/virtual_clock.cpp
              LIBRARIES shmq::static LABEL slow)
