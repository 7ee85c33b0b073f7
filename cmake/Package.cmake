# One .deb with everything that `cmake --install` gives: ./run package
set(CPACK_GENERATOR DEB)
set(CPACK_PACKAGE_CONTACT "The shmq project")
set(CPACK_PACKAGE_DESCRIPTION
    "The C and C++ library, its headers, and qtool, which creates, feeds and
watches queues from the shell. Any process may be killed at any moment: the
messages that it had not acknowledged go to another.")
set(CPACK_STRIP_FILES ON)
set(CPACK_VERBATIM_VARIABLES ON)
set(CPACK_PRE_BUILD_SCRIPTS ${CMAKE_CURRENT_LIST_DIR}/PrepareStagedFiles.cmake)

set(CPACK_DEBIAN_FILE_NAME DEB-DEFAULT)
set(CPACK_DEBIAN_PACKAGE_SECTION devel)
set(CPACK_DEBIAN_PACKAGE_SHLIBDEPS ON)
set(CPACK_DEBIAN_PACKAGE_CONTROL_EXTRA ${CMAKE_CURRENT_LIST_DIR}/debian/postinst)
set(CPACK_DEBIAN_PACKAGE_CONTROL_STRICT_PERMISSION ON)
# For packages that link libshmq.
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS ON)
set(CPACK_DEBIAN_PACKAGE_GENERATE_SHLIBS_POLICY ">=")
# Only the static library needs libnuma-dev.
set(CPACK_DEBIAN_PACKAGE_SUGGESTS "bash-completion, libnuma-dev")
# qtool bridge loads libnats while it runs, so dpkg-shlibdeps cannot see it.
execute_process(COMMAND dpkg-query --show "--showformat=\${Depends}" libnats-dev
                OUTPUT_VARIABLE libnats_dev_needs ERROR_QUIET)
string(REGEX MATCH "libnats[0-9][^ ,]*" CPACK_DEBIAN_PACKAGE_RECOMMENDS "${libnats_dev_needs}")
include(CPack)
