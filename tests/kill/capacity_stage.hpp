// A queue of any algorithm, with a capacity and a max_message.
#pragma once

#include "tests/kill/scenarios.hpp"
#include "tests/kill/stage.hpp"

namespace shmq::test {

class CapacityStage final : public Stage {
 public:
  CapacityStage(Ledger& ledger, const shmq_algorithm_info& algorithm, const Scenario& scenario,
                Level level);

  void set_up() override;
  void audit(bool are_totals_exact) override;

 private:
  void play_round(int round, bool must_sends_succeed) override;
  void audit_room();

  std::string_view topology_;
  bool is_for_receiver_;
  Level level_;
  std::uint64_t sent_at_start_ = 0;
};

}  // namespace shmq::test
