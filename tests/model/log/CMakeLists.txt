# The log is many files, so its planted bugs share one build. Each is a condition in a copy of a
# source, and is false unless a test names it in `planted_bug`.
file(GLOB log_sources CONFIGURE_DEPENDS ${PROJECT_SOURCE_DIR}/queues/log/*.cpp)

# plant_in_log(FILE RIGHT WRONG [RIGHT WRONG]...): BUG(name) in WRONG is that condition.
macro(plant_in_log file)
  plant_in_copy(${PROJECT_SOURCE_DIR}/queues/log/${file} planted/${file} ${ARGN})
  list(REMOVE_ITEM log_sources ${PROJECT_SOURCE_DIR}/queues/log/${file})
  list(APPEND log_sources ${CMAKE_CURRENT_BINARY_DIR}/planted/${file})
endmacro()

plant_in_log(backlog.cpp
  "= backlog.claimed +" "= (BUG(counts_no_runs) ? 0 : backlog.claimed) +"
  "lead(log.tail.loans.get(), 0)" "(BUG(forgets_loans) ? 0 : lead(log.tail.loans.get(), 0))")
plant_in_log(head.cpp
  "return at >= log_.chain" "return BUG(follows_blindly) || at >= log_.chain"
  "subscription_.skipped.add("
  "(BUG(skips_in_silence) ? subscription_.taken : subscription_.skipped).add(")
plant_in_log(inspection.cpp
  "if (is_in_run ||" "if ((is_in_run && !BUG(calls_a_run_acked)) ||"
  "is_moving = log_" "is_moving = !BUG(audits_the_window) && log_")
plant_in_log(keeper.cpp
  "has_sole_sender && !is" "!BUG(rebuilds_the_window) && has_sole_sender && !is"
  "|| has_dead_holder(log_.tail.owner)"
  "|| (!BUG(overlooks_a_dead_owner) && has_dead_holder(log_.tail.owner))")
plant_in_log(rebuild.cpp
  "record.sequence < run.next ?" "BUG(ignores_the_cursor) || record.sequence < run.next ?"
  "if (survivors[peer] && log.receivers"
  "if (!BUG(ends_a_live_run) && survivors[peer] && log.receivers"
  "= is_in_window ||" "= (is_in_window && !BUG(frees_the_windows_spare)) ||"
  "i + 2 >= survey" "i + (BUG(trusts_the_last_but_one) ? 1 : 2) >= survey"
  "record->sequence >= head" "(record->sequence >= head && !BUG(keeps_an_early_hold))"
  "if (half_discarded <=" "if (!BUG(forgets_a_discard) && half_discarded <=")
plant_in_log(receiver.cpp
  "self_.fence.fetch_add(" "if (!BUG(has_no_fence_for_room)) self_.fence.fetch_add("
  "&self_.holds_from}" "BUG(keeps_holds_from) ? &self_.requeued : &self_.holds_from}")
plant_in_log(receiving_end.cpp
  "(side == kSend || log.has_open_window() || log.gate"
  "((side == kSend && !BUG(no_nap_for_room)) ||
    (log.has_open_window() && !BUG(no_nap_for_a_window)) ||
    (BUG(no_nap_for_the_end) ? false : log.gate"
  "has(SharedGate::kShutdown))" "has(SharedGate::kShutdown)))")
plant_in_log(reclaimer.cpp
  "return std::any_of(std::reverse_iterator"
  "return BUG(scans_forwards)
     ? std::any_of(holds + log_.layout.hold_index(first), holds + last,
                   std::mem_fn(&Word16::get))
     : std::any_of(std::reverse_iterator"
  "(!log_.has_open_window() &&" "((BUG(drops_the_window) || !log_.has_open_window()) &&"
  "if (is_hazard(index, id)" "if ((!BUG(ignores_hazards) && is_hazard(index, id))"
  "|| has_holds(index, id)" "|| (!BUG(ignores_holds) && has_holds(index, id))"
  "noted.get() != holder" "(!BUG(reads_the_note_once) && noted.get() != holder)"
  "look, false)" "look, BUG(waits_for_lossy))")
plant_in_log(residency.cpp
  "&& !take_holds(subscription" "&& !BUG(takes_no_holds) && !take_holds(subscription")
plant_in_log(returned_list.cpp
  "|| record.sequence < extra_" "|| (!BUG(appends_unseen_ones) && record.sequence < extra_"
  "first_unseen_sequence.get()) {" "first_unseen_sequence.get())) {"
  "if (log_.layout.bound != 0)" "if (log_.layout.bound != 0 && !BUG(keeps_the_allowance))")
plant_in_log(sending_end.cpp
  "log.tail.window.get() == Window::in_call"
  "(!BUG(ends_beside_a_window) && log.tail.window.get() == Window::in_call)")
plant_in_log(sender.cpp
  "|| SpareLoan::of(log_))" "|| (SpareLoan::of(log_) && !BUG(frees_a_lent_spare)))"
  "is_surely_at_bound(log_)" "BUG(trusts_a_moving_count) || is_surely_at_bound(log_)")

set(own_sources explorer.cpp handles.cpp keeping.cpp receiving.cpp scenarios.cpp segment.cpp
                sending.cpp world.cpp)
add_library(model_log STATIC ${log_sources} ${own_sources})
target_include_directories(model_log PUBLIC ${PROJECT_SOURCE_DIR} ${PROJECT_SOURCE_DIR}/include)
target_compile_options(model_log PRIVATE -O1
                       PUBLIC -include ${CMAKE_CURRENT_SOURCE_DIR}/machine.hpp)
# For the rules of names. Its own log is never pulled in, since all of that is here.
target_link_libraries(model_log PRIVATE shmq::static)
set_target_properties(model_log PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
set_source_files_properties(${own_sources} PROPERTIES SKIP_UNITY_BUILD_INCLUSION ON)

shmq_add_test(log_schedules_test SOURCES schedules_test.cpp LIBRARIES model_log model_scheduler
              LABEL slow TIMEOUT 300)

if(TARGET model_relacy)
  shmq_add_test(log_relacy_test SOURCES relacy_test.cpp LIBRARIES model_log model_relacy LABEL slow)
endif()
