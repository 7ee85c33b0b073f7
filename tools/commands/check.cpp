#include "tools/common/queue_command.hpp"
#include "tools/common/text.hpp"

namespace qtool {
namespace {

class Check final : public QueueCommand {
  void declare_own(Syntax& syntax) override { syntax.json(json_); }

  int run() override {
    const shmq::Queue queue = open(SHMQ_ACCESS_MAINTAIN);
    shmq_audit audit{};
    const shmq_status status = shmq_check(queue.handle(), &audit);
    // With no slot to blame, there was no audit to show.
    if (audit.misplaced == 0) shmq::require_ok(status);
    const std::string damage = status == SHMQ_OK ? "" : shmq_last_error();
    show(queue.stats().name, audit);
    if (!damage.empty()) throw Failure(damage);
    return kDone;
  }

  void show(const char* queue_name, const shmq_audit& audit) const {
    const bool sound = audit.misplaced == 0;
    Json json = Json::object({{"name", queue_name}, {"ok", sound}});
    Table table({"", ">"});
    for (const auto& [key, count] : {std::pair{"slots", audit.slots},
                                     {"free", audit.free},
                                     {"loaned", audit.loaned},
                                     {"waiting", audit.waiting},
                                     {"held", audit.held},
                                     {"misplaced", audit.misplaced},
                                     {"orphaned", audit.orphaned}}) {
      json.set(key, count);
      table.add({key, std::to_string(count)});
    }
    print(json_ ? json.text()
                : table.text() + (sound ? "OK: every slot is in exactly one place.\n" : ""));
  }

  bool json_ = false;
};

const Registration<Check> kCheck(
    {"check", "Audit that every slot is in exactly one place", "qtool check jobs",
     "The queue pauses while its slots are counted. Exit status 1 means that it is damaged, or "
     "could not be audited. In a sized queue each message, and each unit of free memory, counts as "
     "a slot. Orphaned slots are no damage: a dead peer holds them, and they will "
     "come back. If a peer has died inside a call, the queue is recovered first."});

}  // namespace
}  // namespace qtool
