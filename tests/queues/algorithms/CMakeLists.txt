plant_bug(forgets_tag algorithms/ms.hpp "links_.clear(pool_[node].next)" "pool_[node].next.store(0)")
plant_bug(trusts_null algorithms/ms.hpp "head != links_.load(ends_->head)" "false")
plant_bug(never_helps algorithms/ms.hpp "links_.swing(ends_->tail, tail, next.node)" "continue")
plant_bug(leaves_tail algorithms/dglm.hpp "tail.node == head.node" "false")
plant_bug(no_spares algorithms/baskets.hpp " + kMaxHops * (shape.max_peers + 1)" "")
plant_bug(no_peer_spares algorithms/baskets.hpp "kMaxHops * (shape.max_peers + 1)" "kMaxHops")
plant_bug(trusts_walk algorithms/baskets.hpp "head != links_.load(ends_->head)" "false")
plant_bug(trusts_zero algorithms/optimistic.hpp "first.null() || " "")
plant_bug(trusts_prev algorithms/optimistic.hpp " || links_.tag(first) != links_.tag(head)" "")
plant_bug(as_published algorithms/rcqs.hpp "step = claim(budget)" "step = Step::done")

shmq_add_test(algorithms_test
              SOURCES index_queue_test.cpp scq_traps_test.cpp traps_test.cpp treiber_stack_test.cpp
              LIBRARIES Threads::Threads)
target_include_directories(algorithms_test SYSTEM PRIVATE ${CMAKE_CURRENT_BINARY_DIR})
