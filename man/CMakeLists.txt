find_program(SHMQ_SCDOC scdoc)
if(NOT SHMQ_SCDOC)
  set(notice "The man pages are left out, because scdoc was not found. "
             "Install it (Debian and Ubuntu: apt-get install scdoc), and run CMake again.")
  string(JOIN "" notice ${notice})
  message(STATUS "${notice}")
  install(CODE "message(NOTICE [[${notice}]])")
  return()
endif()

set(sources ${CMAKE_CURRENT_SOURCE_DIR}/shmq.3.scd)
if(SHMQ_BUILD_TOOLS)
  list(APPEND sources ${PROJECT_SOURCE_DIR}/tools/qtool.1.scd)
endif()
set(pages "")
foreach(source IN LISTS sources)
  cmake_path(GET source STEM LAST_ONLY page)
  string(REGEX MATCH "[1-8]$" section ${page})
  add_custom_command(OUTPUT ${page} COMMAND ${SHMQ_SCDOC} < ${source} > ${page}
                     DEPENDS ${source} VERBATIM)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/${page}
          DESTINATION ${CMAKE_INSTALL_MANDIR}/man${section})
  list(APPEND pages ${page})
endforeach()
add_custom_target(shmq_man_pages ALL DEPENDS ${pages})

# `man shmq_send` and its like lead to shmq(3).
set(header ${PROJECT_SOURCE_DIR}/include/shmq/shmq.h)
set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${header})
file(STRINGS ${header} declarations REGEX "^SHMQ_API")
string(REGEX MATCHALL "shmq_[a-z_]+\\(" functions "${declarations}")
string(REPLACE "(" "" functions "${functions}")
file(CONFIGURE OUTPUT alias.3 CONTENT ".so man3/shmq.3\n")
foreach(function IN LISTS functions)
  install(FILES ${CMAKE_CURRENT_BINARY_DIR}/alias.3 RENAME ${function}.3
          DESTINATION ${CMAKE_INSTALL_MANDIR}/man3)
endforeach()
