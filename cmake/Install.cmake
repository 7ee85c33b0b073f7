# The headers, the libraries and the files by which builds find them. No installed file holds the
# prefix, so `cmake --install --prefix` and CPack may choose another.
include(GNUInstallDirs)
include(CMakePackageConfigHelpers)

install(TARGETS shmq shmq_static EXPORT shmq INCLUDES DESTINATION ${CMAKE_INSTALL_INCLUDEDIR})
install(DIRECTORY include/shmq TYPE INCLUDE)

set(package_folder ${CMAKE_INSTALL_LIBDIR}/cmake/shmq)
install(EXPORT shmq NAMESPACE shmq:: FILE shmq-targets.cmake DESTINATION ${package_folder})
write_basic_package_version_file(shmq-config-version.cmake COMPATIBILITY SameMajorVersion)
install(FILES cmake/shmq-config.cmake ${PROJECT_BINARY_DIR}/shmq-config-version.cmake
        DESTINATION ${package_folder})

file(RELATIVE_PATH pc_to_headers ${CMAKE_INSTALL_FULL_LIBDIR}/pkgconfig
     ${CMAKE_INSTALL_FULL_INCLUDEDIR})
configure_file(cmake/shmq.pc.in shmq.pc @ONLY)
install(FILES ${PROJECT_BINARY_DIR}/shmq.pc DESTINATION ${CMAKE_INSTALL_LIBDIR}/pkgconfig)

install(DIRECTORY docs examples DESTINATION ${CMAKE_INSTALL_DOCDIR}
        PATTERN ".*" EXCLUDE PATTERN __pycache__ EXCLUDE)
install(FILES README.md TYPE DOC)
install(SCRIPT cmake/UnlinkSources.cmake
        CODE "shmq_unlink_sources([[${PROJECT_SOURCE_DIR}]] [[${CMAKE_INSTALL_DOCDIR}]])")

if(SHMQ_BUILD_TOOLS)
  install(FILES tools/qtool.bash RENAME qtool
          DESTINATION ${CMAKE_INSTALL_DATADIR}/bash-completion/completions)
endif()
