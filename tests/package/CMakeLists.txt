# These link programs of their own, without this build's flags.
if(NOT SHMQ_INSTALL OR NOT SHMQ_BUILD_TOOLS OR CMAKE_CROSSCOMPILING
   OR CMAKE_CXX_FLAGS MATCHES "-fsanitize|--coverage")
  return()
endif()
shmq_add_script_tests(Package package_test.sh quick
                      exports_only_the_api installs_qtool_and_its_manual serves_find_package
                      serves_pkg_config configures_without_test_packages)
shmq_add_script_tests(Package package_test.sh slow serves_fetch_content makes_a_deb)
