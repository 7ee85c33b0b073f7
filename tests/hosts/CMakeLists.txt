file(GLOB sources CONFIGURE_DEPENDS *_test.cpp)
shmq_add_test(hosts_test SOURCES ${sources})

# A plug-in with the shared library beside it, one with the static library inside it, and a program
# that loads either.
add_library(plugin_shared MODULE plugin.cpp)
add_library(plugin_static MODULE plugin.cpp)
target_link_libraries(plugin_shared PRIVATE shmq::shmq)
target_link_libraries(plugin_static PRIVATE shmq::static)
target_link_options(plugin_static PRIVATE LINKER:--exclude-libs,ALL)
add_executable(plugin_host plugin_host.cpp)
target_link_libraries(plugin_host PRIVATE ${CMAKE_DL_LIBS})

add_executable(echo_shared echo_shared.cpp)
target_link_libraries(echo_shared PRIVATE shmq::shmq)

add_dependencies(hosts_test plugin_shared plugin_static plugin_host echo_shared)
target_compile_definitions(hosts_test PRIVATE SHARED_PLUGIN="$<TARGET_FILE:plugin_shared>"
                           STATIC_PLUGIN="$<TARGET_FILE:plugin_static>")
