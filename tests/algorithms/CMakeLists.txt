# plant_bug(NAME HEADER RIGHT WRONG)
# A copy of a shipped algorithm with one mistake, as <planted/NAME.hpp> in shmq::queues::NAME.
# If RIGHT is no longer in the header, the copy has no bug, and the test that expects one fails.
function(plant_bug name header right wrong)
  set(source ${PROJECT_SOURCE_DIR}/queues/algorithms/${header})
  set_property(DIRECTORY APPEND PROPERTY CMAKE_CONFIGURE_DEPENDS ${source})
  file(READ ${source} text)
  string(REPLACE "${right}" "${wrong}" text "${text}")
  string(REPLACE "namespace shmq::queues" "namespace shmq::queues::${name}" text "${text}")
  file(CONFIGURE OUTPUT planted/${name}.hpp CONTENT "${text}" @ONLY)
endfunction()

plant_bug(forgets_tag ms.hpp "links_.clear(pool_[node].next)" "pool_[node].next.store(0)")
plant_bug(trusts_null ms.hpp "head != links_.load(ends_->head)" "false")
plant_bug(never_helps ms.hpp "links_.swing(ends_->tail, tail, next.node)" "continue")
plant_bug(leaves_tail dglm.hpp "tail.node == head.node" "false")
plant_bug(no_spares baskets.hpp " + kMaxHops * (shape.max_peers + 1)" "")
plant_bug(no_peer_spares baskets.hpp "kMaxHops * (shape.max_peers + 1)" "kMaxHops")
plant_bug(trusts_walk baskets.hpp "head != links_.load(ends_->head)" "false")
plant_bug(trusts_zero optimistic.hpp "first.null() || " "")
plant_bug(trusts_prev optimistic.hpp " || links_.tag(first) != links_.tag(head)" "")
plant_bug(as_published rcqs.hpp "step = claim(patience)" "step = Step::done")

shmq_add_test(algorithms_test
              SOURCES index_queue_test.cpp scq_traps_test.cpp traps_test.cpp treiber_stack_test.cpp
              LIBRARIES Threads::Threads)
target_include_directories(algorithms_test SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
