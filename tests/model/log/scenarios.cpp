#include "tests/model/log/scenarios.hpp"

namespace shmq::model {

Scenarios queue_scenarios() {
  return {
      {"follow the tail", {}, "", {"sst", "rrr"}},
      {"share a head", {}, "ss", {"hqra", "rh"}},
      {"drop the head's block", {}, "Sr", {"SS", "rr"}},
      {"pin a held block", {}, "SS", {"har", "S"}},
      {"ack during a drop", {}, "ss", {"hrA", "gS"}},
      {"commit", {}, "s", {"lLcC", "rrr"}},
      {"abandon", {}, "s", {"Lh|XQ", "kr"}},
      {"requeue and move on", {}, "sss", {"hr|qh", "g"}},
      {"requeue in another thread", {}, "sss", {"h|q", "r|h", "g"}, true},
      {"hold at capacity", {.capacity = 2}, "s", {"hqha", "tt"}},
      {"lend at capacity", {.capacity = 1}, "", {"lc", "tr"}},
      {"receive at max_messages", {.max_messages = 2}, "ss", {"hqr", "tt"}},
      {"requeue at max_messages", {.max_messages = 3}, "ss", {"hh|qq", "ttt"}},
      {"give memory back", {.grows = true}, "S", {"gs", "har"}},
      {"lack memory", {.grows = true, .refusal_period = 9}, "s", {"Lc", "rg"}},
      {"commit in format 2", {.has_shortcuts = false}, "s", {"lc", "rr"}},
      {"poll in format 2", {.has_shortcuts = false}, "ss", {"y", "g"}},
  };
}

Scenarios topic_scenarios() {
  constexpr LogOptions kTopic{.is_topic = true};
  return {
      {"two subscriptions", kTopic, "nn", {"ss", "0|rr", "1|h"}},
      {"overtake", kTopic, "NSSS", {"L", "0r|rr"}},
      {"discard", kTopic, "NSSS", {"S", "0hq|r"}},
      {"requeue when lossy", kTopic, "NSSS", {"0h|qh", "t"}},
      {"lose at max_messages", {.max_messages = 1, .is_topic = true}, "Ns", {"0|rh", "ss"}},
      {"subscribe with history", {.history = 2, .is_topic = true}, "sss", {"jrr", "sS"}},
      {"reuse a place", kTopic, "nnss", {"0h|uq", "Jr", "s"}},
      {"subscribe as it grows", {.is_topic = true, .grows = true}, "s", {"jr", "sg"}},
      {"unsubscribe as it shrinks", {.is_topic = true, .grows = true}, "nSS", {"0r|r", "0|ug"}},
      {"reuse a record", kTopic, "nnSSS0hQk", {"1rrha|0hh", "g"}},
  };
}

Scenarios window_scenarios() {
  constexpr LogOptions kFour{.per_block = 4};
  return {
      {"follow a window", {}, "", {"os|ss", "rr"}},
      {"rebuild beside a window", kFour, "", {"os|ss", "k"}},
      {"a keeper beside a window", kFour, "", {"k", "os|s"}},
      {"shut a window", kFour, "", {"os|s", "K"}},
      {"audit beside a window", kFour, "", {"os|ss", "v"}},
      {"subscribe beside a window", {.history = 1, .is_topic = true}, "", {"os|s", "jr"}},
      {"shrink beside a window", {.grows = true}, "", {"osr|s", "g"}},
      {"take over the tail", {}, "", {"os|s-", "os"}},
      {"a window at max_messages", {.max_messages = 2, .per_block = 4}, "", {"osh|ss", "h"}},
      {"share the spare", {}, "slx", {"lc", "lx"}},
      {"fill up beside the spare", {}, "S", {"l|c", "S"}},
      {"the spare in a window", kFour, "", {"oslc|lc", "k"}},
      {"shut a window on the spare", kFour, "", {"oslc|lc", "K"}},
      {"end beside a window", kFour, "", {"osr|s", "zere"}},
      {"end beside a commit", {}, "", {"l|c", "zere"}},
  };
}

// A head enters a block with a plain receive, so each prelude has one.
Scenarios run_scenarios() {
  constexpr LogOptions kEight{.per_block = 8};
  constexpr LogOptions kTopic{.is_topic = true, .per_block = 8};
  return {
      {"poll beside a receiver", kEight, "ssssssr", {"p", "r"}},
      {"give back two runs", kEight, "sssssssr", {"P", "Pr"}},
      {"requeue in a run", kEight, "ssssr", {"y", "h"}},
      {"hold in a run", kEight, "ssssr", {"wA", "g"}},
      {"poll beside a sender", kEight, "ssssrS", {"P", "S"}},
      {"abandon a run", kEight, "ssssr", {"Y", "kr"}},
      {"rebuild beside a run", kEight, "ssssr", {"p", "k"}},
      {"audit beside a run", kEight, "ssssr", {"w", "v"}},
      {"poll in two threads", kEight, "ssssssr", {"P", "h|aP"}, true},
      {"keep a run", kEight, "sssssr", {"Oh|hAhra", "g"}},
      {"take over the head", kEight, "sssssr", {"Oh|h-", "Or"}},
      {"ask for receipts", kEight, "sTTTr", {"w", "i"}},
      {"end beside a run", kEight, "ssssrz", {"Pp", "ee"}},
      {"unsubscribe in a run", kTopic, "nssss0r", {"0Oh|ar", "0|uj"}},
  };
}

Scenarios lossy_scenarios() {
  Scenarios all{
      {"stop in a receive", {.is_topic = true}, "Nsss", {"0|rr", "ssssss"}},
      {"stop with a message", {.is_topic = true}, "NSS", {"0|ha", "SSS"}},
      {"stop in a requeue", {.max_messages = 2, .is_topic = true}, "Nssss", {"0|hq", "sssss"}},
      {"stop in a poll", {.is_topic = true, .per_block = 4}, "Nssss", {"0r|P", "SSS"}},
  };
  for (LogScenario& each : all) each.always_has_room = true;
  return all;
}

LogScenario random_log_scenario(Dice& dice) {
  LogScenario scenario;
  LogOptions& options = scenario.options;
  const unsigned kind = dice.below(8);
  options.capacity = kind == 0 ? 1U << dice.below(3) : 0;
  options.is_topic = kind >= 4;
  options.max_messages = kind != 0 && dice.below(4) == 0 ? 1 + dice.below(3) : 0;
  options.history = options.is_topic ? dice.below(3) : 0;
  options.grows = kind != 0 && dice.below(3) == 0;
  options.refusal_period = options.grows && dice.below(2) == 0 ? 5 + dice.below(20) : 0;
  options.per_block = kind != 0 ? 2U << dice.below(3) : 2;
  options.has_shortcuts = dice.below(5) != 0;
  scenario.shares_handle = dice.below(4) == 0;

  const auto pick = [&](std::string_view letters) { return letters[dice.below(letters.size())]; };
  if (options.is_topic) scenario.prelude = {pick("nN"), pick("nNs")};
  const bool abandons = dice.below(4) == 0;
  std::string sends = abandons ? "sssssSTtllLccCxXgkK" : "ssssssSSTtllLccCxgiv";
  std::string receives = abandons ? "rrrhhhaaAqQkpPwyY" : "rrrrhhhaaAqqpPwy";
  const bool has_sole_ends = options.has_shortcuts && !scenario.shares_handle && dice.below(2) == 0;
  if (has_sole_ends) {
    sends += "oo-";
    receives += "O-";
  }
  const bool ends = dice.below(8) == 0;
  if (ends) receives += "eeee";
  if (options.is_topic && !scenario.shares_handle && dice.below(2) == 0) receives += "01jJu";

  scenario.scripts.resize(2 + dice.below(3));
  for (unsigned thread = 0; thread < scenario.scripts.size(); ++thread) {
    std::string& script = scenario.scripts[thread];
    if (options.is_topic) script = {pick("001"), '|'};
    const unsigned role = thread < 2 ? thread : dice.below(3);
    const std::string letters = role == 0 ? receives : role == 1 ? sends : sends + receives;
    for (unsigned left = 4 + dice.below(20); left > 0; --left) script += pick(letters);
    if (ends && role == 2) script.insert(script.size() - 2, "z");
  }
  std::swap(scenario.scripts[0], scenario.scripts[dice.below(scenario.scripts.size())]);
  return scenario;
}

}  // namespace shmq::model
