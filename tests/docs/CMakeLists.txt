if(NOT SHMQ_BUILD_TOOLS OR CMAKE_CROSSCOMPILING OR CMAKE_CXX_FLAGS MATCHES "-fsanitize|--coverage")
  return()
endif()
shmq_add_script_tests(Docs docs_test.sh quick
                      readme_shows_hello links_lead_somewhere commands_and_options_exist
                      readme_leads_to_every_page options_are_listed_in_order
                      shell_blocks_run checks_catch_planted_mistakes)
shmq_add_script_tests(Docs docs_test.sh slow programs_print_what_is_shown)
if(SHMQ_INSTALL)
  shmq_add_script_tests(Docs docs_test.sh quick
                        installed_links_lead_somewhere an_install_without_man_pages_says_so)
endif()
