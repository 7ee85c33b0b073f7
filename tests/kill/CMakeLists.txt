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
  "Residency(log).give_back" "if (!PLANTED(keeps_unaccounted_memory)) Residency(log).give_back")
plant_in_copy(${log}/reclaimer.cpp planted/reclaimer.cpp ${switch}
  "is_hazard(index, id)" "(is_hazard(index, id) && !PLANTED(ignores_hazards))"
  "has_holds(index, id)" "(has_holds(index, id) && !PLANTED(ignores_holds))")
shmq_add_test(log_bugs_test LIBRARIES kill_sweep LABEL slow TIMEOUT 600
              SOURCES planted/log_bugs_test.cpp ${CMAKE_CURRENT_BINARY_DIR}/planted/rebuild.cpp
                      ${CMAKE_CURRENT_BINARY_DIR}/planted/reclaimer.cpp)
