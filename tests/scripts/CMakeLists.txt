shmq_add_script_tests(Run run_test.sh quick
                      installs_only_what_is_missing never_prompts_without_a_terminal
                      says_what_to_do_without_root installs_nothing_if_told
                      prefers_our_llvm_version does_without_toml_where_it_is_not_packaged
                      leaves_no_server_running refuses_bad_usage)
shmq_add_script_tests(Linters linters_test.sh slow catch_planted_bugs catch_planted_python_bugs)
