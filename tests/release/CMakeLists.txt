# These link programs of their own, without this build's flags.
if(NOT TARGET qtool OR CMAKE_CROSSCOMPILING OR CMAKE_CXX_FLAGS MATCHES "-fsanitize|--coverage")
  return()
endif()
shmq_add_script_tests(Release abi_test.sh slow
                      keeps_the_abi_of_1_0 keeps_the_abi_of_1_1 abidiff_catches_planted_breaks
                      says_how_to_get_the_release)
shmq_add_script_tests(Release beside_test.sh slow
                      messages_pass_both_ways each_wakes_the_other each_recovers_what_the_other_held
                      kills_on_either_side_lose_nothing the_ledger_catches_planted_faults
                      an_old_program_runs_on_the_new_library an_old_program_refuses_a_log)
shmq_add_script_tests(ReleaseFormat2 format_2_test.sh slow
                      messages_pass_both_ways each_wakes_the_other each_recovers_what_the_other_held
                      kills_on_either_side_lose_nothing an_old_program_runs_on_the_new_library
                      an_old_program_refuses_format_3)

# The scripts compile peer.c for each release. This gives it the warnings and the linters.
add_executable(release_peer peer.c)
target_compile_definitions(release_peer PRIVATE HAS_POLL)
target_link_libraries(release_peer PRIVATE shmq::shmq)
