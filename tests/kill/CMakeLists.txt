# The tracer knows x86-64's registers and breakpoints.
if(NOT CMAKE_SYSTEM_PROCESSOR MATCHES "x86_64|AMD64")
  return()
endif()
file(GLOB sources CONFIGURE_DEPENDS *.cpp)
list(FILTER sources EXCLUDE REGEX "_test.cpp$")
add_library(kill_sweep OBJECT ${sources})
target_link_libraries(kill_sweep PUBLIC test_support shmq::static)
# The tracer steps through these, and would through the dynamic linker's lazy binding.
set_source_files_properties(actor.cpp ledger.cpp virtual_clock.cpp PROPERTIES COMPILE_OPTIONS -O1)
target_link_options(kill_sweep PUBLIC LINKER:-z,now)

shmq_add_test(kill_test SOURCES kill_test.cpp LIBRARIES kill_sweep LABEL slow TIMEOUT 600)

# The linker prefers these copies to the static library's own.
set(log ${PROJECT_SOURCE_DIR}/queues/log)
set(switch "namespace shmq::queues::log {"
           "#include \"tests/kill/planted/switch.hpp\"\nnamespace shmq::queues::log {")
plant_in_copy(${log}/rebuild.cpp planted/rebuild.cpp ${switch}
  "i + 2 >=" "i + (PLANTED(trusts_open_block) ? 1 : 2) >="
  "survey.pinned()) pin(" "survey.pinned()) if (!PLANTED(forgets_pinned_blocks)) pin("
  "!survivors[owner]" "(!survivors[owner] && !PLANTED(keeps_loans_of_the_dead))"
  "record == nullptr ||"
  "record == nullptr || (PLANTED(acks_for_the_dead) && !survivors[Hold(word.get()).peer()]) ||"
  "record->sequence >= head" "(record->sequence >= head && !PLANTED(returns_undelivered))"
  "log.holds(index)[half" "if (!PLANTED(forgets_half_discarded)) log.holds(index)[half"
  "record.sequence < run.next ?"
  "(record.sequence < run.next || PLANTED(marks_the_unseen)) && !PLANTED(forgets_the_visit) ?"
  "!run.has_unacked(record.sequence)"
  "!(run.has_unacked(record.sequence) ||
     (PLANTED(marks_the_last_acked) && run.has_one_in_hand && record.sequence + 2 == run.next))"
  "end_run(log, survey, index, peer," "if (!PLANTED(forgets_runs)) end_run(log, survey, index, peer,"
  "link_chain(log, survey, keeps_window)"
  "link_chain(log, survey, keeps_window && !PLANTED(moves_a_live_window))"
  "is_in_use = is_in_window ||" "is_in_use = is_in_window || PLANTED(keeps_spare_of_the_dead) ||"
  "Residency(log).give_back" "if (!PLANTED(keeps_unaccounted_memory)) Residency(log).give_back")
plant_in_copy(${log}/reclaimer.cpp planted/reclaimer.cpp ${switch}
  "is_hazard(index, id)" "(is_hazard(index, id) && !PLANTED(ignores_hazards))"
  "has_holds(index, id)" "(has_holds(index, id) && !PLANTED(ignores_holds))")
plant_in_copy(${log}/returned_list.cpp planted/returned_list.cpp ${switch}
  "extra_.unseen.get() == 0 ||" "extra_.unseen.get() == 0 || PLANTED(returns_newest_first) ||")
plant_in_copy(${log}/sending_end.cpp planted/sending_end.cpp ${switch}
  "owner && owner != key_" "owner && owner != key_ && !PLANTED(ignores_the_owner)"
  "log.gate.set(SharedGate::kShutdown)"
  "if (!PLANTED(shuts_down_no_window) || !log.has_open_window()) log.gate.set(SharedGate::kShutdown)")
plant_in_copy(${log}/../peer/log_peer.cpp planted/log_peer.cpp
  "namespace shmq::queues {" "#include \"tests/kill/planted/switch.hpp\"\nnamespace shmq::queues {"
  "recoverer_.is_alive(lease)" "(recoverer_.is_alive(lease) || PLANTED(takes_dead_owner_for_live))")
set(copies rebuild.cpp reclaimer.cpp returned_list.cpp sending_end.cpp log_peer.cpp)
list(TRANSFORM copies PREPEND ${CMAKE_CURRENT_BINARY_DIR}/planted/)
shmq_add_test(log_bugs_test SOURCES planted/log_bugs_test.cpp ${copies}
              LIBRARIES kill_sweep LABEL slow TIMEOUT 600)
