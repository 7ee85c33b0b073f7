# find_package(shmq) gives shmq::shmq, the shared library, and shmq::static.
include(CMakeFindDependencyMacro)
find_dependency(Threads)
include("${CMAKE_CURRENT_LIST_DIR}/shmq-targets.cmake")
