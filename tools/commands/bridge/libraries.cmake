# Only the header is needed here. libnats.hpp says why the library is not linked.
find_path(SHMQ_NATS_INCLUDE_DIR nats/nats.h)

file(GLOB bridge_sources CONFIGURE_DEPENDS ${CMAKE_CURRENT_LIST_DIR}/*.cpp)
list(FILTER bridge_sources EXCLUDE REGEX "/command\\.cpp$")
get_target_property(other_sources qtool SOURCES)
list(REMOVE_ITEM other_sources ${bridge_sources})
set_target_properties(qtool PROPERTIES SOURCES "${other_sources}")

if(SHMQ_NATS_INCLUDE_DIR)
  # A library, so that the tests can replace a part of it with one that has a planted bug.
  add_library(qtool_bridge STATIC ${bridge_sources})
  target_include_directories(qtool_bridge SYSTEM PRIVATE ${SHMQ_NATS_INCLUDE_DIR})
  target_link_libraries(qtool_bridge PUBLIC qtool_common PRIVATE ${CMAKE_DL_LIBS})
  target_link_libraries(qtool PRIVATE qtool_bridge)
else()
  message(WARNING "The NATS C client is missing, so `qtool bridge` will refuse to work. On Debian "
                  "or Ubuntu: sudo apt-get install libnats-dev")
  target_compile_definitions(qtool PRIVATE QTOOL_WITHOUT_NATS)
endif()
