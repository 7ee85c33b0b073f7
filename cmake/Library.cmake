# libshmq, shared (shmq::shmq) and static (shmq::static), from one set of objects.
find_package(Threads REQUIRED)
find_path(SHMQ_BOOST_INCLUDE_DIR boost/interprocess/mapped_region.hpp)
find_library(SHMQ_NUMA_LIBRARY numa)
if(NOT SHMQ_BOOST_INCLUDE_DIR OR NOT SHMQ_NUMA_LIBRARY)
  message(FATAL_ERROR "shmq needs the Boost headers and libnuma. "
                      "On Debian or Ubuntu: sudo apt-get install libboost-dev libnuma-dev")
endif()

file(GLOB_RECURSE library_sources CONFIGURE_DEPENDS
     ${PROJECT_SOURCE_DIR}/shm/*.cpp ${PROJECT_SOURCE_DIR}/queues/*.cpp)
add_library(shmq_objects OBJECT ${library_sources})
set_target_properties(shmq_objects PROPERTIES POSITION_INDEPENDENT_CODE ON
                      CXX_VISIBILITY_PRESET hidden VISIBILITY_INLINES_HIDDEN ON)
target_include_directories(shmq_objects PRIVATE ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_include_directories(shmq_objects SYSTEM PRIVATE ${SHMQ_BOOST_INCLUDE_DIR})
target_compile_definitions(shmq_objects PRIVATE SHMQ_VERSION="${PROJECT_VERSION}")
target_compile_options(shmq_objects PRIVATE -fno-plt)

add_library(shmq SHARED $<TARGET_OBJECTS:shmq_objects>)
add_library(shmq_static STATIC $<TARGET_OBJECTS:shmq_objects>)
add_library(shmq::shmq ALIAS shmq)
add_library(shmq::static ALIAS shmq_static)
set_target_properties(shmq PROPERTIES VERSION ${PROJECT_VERSION} SOVERSION ${PROJECT_VERSION_MAJOR})
set_target_properties(shmq_static PROPERTIES OUTPUT_NAME shmq EXPORT_NAME static)
foreach(library shmq shmq_static)
  target_include_directories(${library} INTERFACE $<BUILD_INTERFACE:${PROJECT_SOURCE_DIR}/include>)
  # A C project has no C++ compiler to ask this of.
  target_compile_features(${library} INTERFACE $<$<BOOL:$<CXX_COMPILER_ID>>:cxx_std_20>)
  target_link_libraries(${library} PRIVATE $<BUILD_INTERFACE:${SHMQ_NUMA_LIBRARY}>
                        $<INSTALL_INTERFACE:numa> Threads::Threads ${CMAKE_DL_LIBS})
endforeach()
target_link_libraries(shmq_static INTERFACE "$<$<LINK_LANGUAGE:C>:stdc++;m>")

# Hidden visibility alone would still export instances of the standard library's templates.
set(version_script ${CMAKE_CURRENT_LIST_DIR}/libshmq.map)
target_link_options(shmq PRIVATE "LINKER:--version-script=${version_script}")
set_target_properties(shmq PROPERTIES LINK_DEPENDS ${version_script})
# dlclose() must not unmap code that a handle's thread is running.
target_link_options(shmq PRIVATE "LINKER:-z,nodelete")
