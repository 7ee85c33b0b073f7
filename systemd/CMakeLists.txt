if(NOT SHMQ_INSTALL)
  return()
endif()

# Not CMAKE_INSTALL_LIBDIR: systemd looks in lib/ on every architecture.
set(unit_folder lib/systemd/system)
set(services shmq.service shmq-queue@.service shmq-work@.service shmq-bridge@.service
    shmq-metrics.service)
install(FILES ${services} shmq-metrics.timer DESTINATION ${unit_folder} COMPONENT systemd)
install(FILES shmq.sysusers RENAME shmq.conf DESTINATION lib/sysusers.d COMPONENT systemd)
install(FILES example.toml example.env example-bridge.env
        DESTINATION ${CMAKE_INSTALL_DOCDIR} COMPONENT systemd)

# systemd finds a plain "qtool" only under /usr and /usr/local. The prefix is known only at
# install time, and CPack's staging folder ends in /usr too.
string(CONFIGURE [[
  if(NOT CMAKE_INSTALL_PREFIX MATCHES "/usr(/local)?/?$")
    get_filename_component(prefix "${CMAKE_INSTALL_PREFIX}/" ABSOLUTE)
    get_filename_component(qtool "@CMAKE_INSTALL_BINDIR@/qtool" ABSOLUTE BASE_DIR "${prefix}")
    foreach(service @services@)
      set(unit "$ENV{DESTDIR}${prefix}/@unit_folder@/${service}")
      file(READ "@CMAKE_CURRENT_SOURCE_DIR@/${service}" text)
      string(REPLACE "=qtool " "=\"${qtool}\" " text "${text}")
      file(WRITE "${unit}" "${text}")
    endforeach()
  endif()
]] name_qtool_in_full @ONLY)
install(CODE "${name_qtool_in_full}" COMPONENT systemd)
