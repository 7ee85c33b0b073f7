plant_bug(keeps_threshold algorithms/scq.hpp "ends_->threshold.store(full_threshold())" "return")
plant_bug(ignores_safe_bit algorithms/scq.hpp "(entry & safe_bit()) == 0" "false")
plant_bug(ignores_wrap algorithms/scq.hpp "static_cast<std::int64_t>(a - b) > 0" "a > b")
plant_bug(false_empty algorithms/vyukov.hpp "budget.is_glance()" "true")
plant_bug(unbarred_run algorithms/vyukov.hpp "run.size() > 1 ? kBar" "false ? kBar")
plant_bug(forgets_tag algorithms/ms.hpp "links_.clear(pool_[node].next)" "pool_[node].next.store(0)")
plant_bug(never_helps algorithms/ms.hpp "links_.swing(ends_->tail, tail, next.node)" "continue")
plant_bug(unfair_turns algorithms/wait_free.hpp "seat = served" "seat = 0 * served")

# Unlike other test code, this runs long enough to repay the optimiser.
add_library(model_scheduler STATIC exploration.cpp history.cpp scheduler.cpp subjects.cpp)
target_include_directories(model_scheduler PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(model_scheduler SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
target_compile_options(model_scheduler PRIVATE -O1 -U_FORTIFY_SOURCE)
shmq_add_test(schedules_test SOURCES schedules_test.cpp LIBRARIES model_scheduler shmq::shmq
              LABEL slow)

# tsan.sh builds these. They are named here for clang-tidy.
add_library(model_tsan_source OBJECT EXCLUDE_FROM_ALL tsan_peers_test.cpp tsan_handle_test.cpp)
target_link_libraries(model_tsan_source PRIVATE test_support)

find_path(SHMQ_RELACY_INCLUDE_DIR relacy/relacy.hpp)
if(NOT SHMQ_RELACY_INCLUDE_DIR)
  message(STATUS "Leaving out relacy_test, which needs Relacy (Debian: relacy-dev)")
  add_subdirectory(log)
  return()
endif()

plant_bug(never_relays format/wake_word.hpp "if (owes_relay_ && " "if (false && "
          "enum class Wake : int { one = 1, all = INT_MAX }" "using queues::Wake"
          queues/format/atomics.hpp queues/format/wake_word.hpp)

plant_in_copy(${PROJECT_SOURCE_DIR}/queues/recovery/section.hpp planted/section.hpp
              "namespace shmq::queues" "namespace shmq::queues::in_relacy")

add_library(model_relacy STATIC weak_memory.cpp)
target_include_directories(model_relacy PRIVATE ${PROJECT_SOURCE_DIR})
target_include_directories(model_relacy SYSTEM PRIVATE ${SHMQ_RELACY_INCLUDE_DIR})
# Relacy switches stacks as fibre.hpp does.
target_compile_options(model_relacy PRIVATE -O1 -U_FORTIFY_SOURCE)
shmq_add_test(relacy_test SOURCES relacy_test.cpp LIBRARIES model_relacy LABEL slow)
target_include_directories(relacy_test SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})

add_subdirectory(log)
