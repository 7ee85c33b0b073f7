// The planted copies of the log's files have each bug behind this switch.
#pragma once

#include <cstdint>

namespace shmq::test {

enum class Bug : std::uint8_t {
  none,
  trusts_open_block,
  forgets_pinned_blocks,
  keeps_loans_of_the_dead,
  acks_for_the_dead,
  returns_undelivered,
  forgets_half_discarded,
  keeps_unaccounted_memory,
  ignores_hazards,
  ignores_holds,
  marks_the_unseen,
  marks_the_last_acked,
  forgets_the_visit,
  forgets_runs,
  returns_newest_first,
  moves_a_live_window,
  keeps_spare_of_the_dead,
  ignores_the_owner,
  takes_dead_owner_for_live,
  shuts_down_no_window,
};

inline Bug planted = Bug::none;

}  // namespace shmq::test

#define PLANTED(bug) (shmq::test::planted == shmq::test::Bug::bug)
