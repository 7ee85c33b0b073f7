// The search is Wing and Gong's (1993): try each call that could be next, and undo it at a dead
// end. Dead ends are remembered.
#include "tests/model/history.hpp"

#include <algorithm>
#include <cstring>
#include <set>

namespace shmq::model {
namespace {

enum class Stage : std::uint16_t { gone, loan, ready, held };

struct Cell {
  Stage stage;
  std::uint16_t value;
  bool operator==(const Cell&) const = default;
};

// The cells from the oldest that is in use up to the newest.
struct Lane {
  std::array<Cell, kMostCapacity> cells;
  std::uint16_t size;

  // Where a receiver looks. Null if it finds nothing there.
  Cell* front() {
    for (std::size_t i = 0; i < size && cells[i].stage != Stage::loan; ++i) {
      if (cells[i].stage == Stage::ready) return &cells[i];
    }
    return nullptr;
  }
  Cell* find(Cell wanted) {
    Cell* found = std::find(cells.data(), cells.data() + size, wanted);
    return found == cells.data() + size ? nullptr : found;
  }
  void erase(Cell* cell) {
    std::copy(cell + 1, cells.data() + size, cell);
    cells[--size] = {};
  }
  void move_on(Cell& cell, Stage stage) {
    cell.stage = stage;
    while (size != 0 && cells[0].stage == Stage::gone) erase(cells.data());
  }
};

// A sequential queue, after some events of each thread.
struct Point {
  std::array<Lane, kMostThreads> lanes;
  std::array<std::uint16_t, kMostThreads> done;
  std::uint16_t unclaimed;

  bool operator<(const Point& other) const { return std::memcmp(this, &other, sizeof(Point)) < 0; }
};
static_assert(std::has_unique_object_representations_v<Point>);

class Search {
 public:
  Search(const History& history, Order order, std::uint32_t capacity)
      : history_(history), order_(order), capacity_(capacity) {}

  bool finishes_from(const Point& point) {
    std::uint64_t first_return = UINT64_MAX;
    for (unsigned thread = 0; thread < kMostThreads; ++thread) {
      if (const Event* event = next(point, thread)) {
        first_return = std::min(first_return, event->when.last);
      }
    }
    if (first_return == UINT64_MAX) return true;
    if (dead_ends_.contains(point)) return false;
    for (unsigned thread = 0; thread < kMostThreads; ++thread) {
      const Event* event = next(point, thread);
      if (event == nullptr || event->when.first > first_return) continue;
      Point after = point;
      ++after.done[thread];
      if (apply(after, thread, *event) && finishes_from(after)) return true;
    }
    dead_ends_.insert(point);
    return false;
  }

 private:
  [[nodiscard]] const Event* next(const Point& point, unsigned thread) const {
    const std::size_t done = point.done[thread];
    return done < history_[thread].size() ? &history_[thread][done] : nullptr;
  }

  // False if the sequential queue would have answered otherwise.
  bool apply(Point& point, unsigned thread, const Event& event) const {
    Lane& own = point.lanes[order_ == Order::fifo_per_sender ? thread : 0];
    const std::uint16_t value = event.value;
    switch (event.action) {
      case Action::send:
        return append(own, {Stage::ready, value});
      case Action::reserve:
        return append(own, {Stage::loan, value});
      case Action::full:
        return own.size == capacity_;
      case Action::commit:
        return change(point, {Stage::loan, value}, Stage::ready);
      case Action::cancel:
        return change(point, {Stage::loan, value}, Stage::gone);
      case Action::ack:
        return change(point, {Stage::held, value}, Stage::gone);
      case Action::receive:
        return take(point, value, Stage::gone);
      case Action::acquire:
        return take(point, value, Stage::held);
      case Action::empty:
        if (order_ == Order::counted_bag) return point.unclaimed == 0;
        return std::none_of(point.lanes.begin(), point.lanes.end(),
                            [](Lane& lane) { return lane.front() != nullptr; });
      case Action::count:
        ++point.unclaimed;
        return true;
      case Action::claim:
        return point.unclaimed-- != 0;
    }
    return false;
  }

  bool append(Lane& lane, Cell cell) const {
    if (lane.size == capacity_) return false;
    lane.cells[lane.size++] = cell;
    return true;
  }

  static bool change(Point& point, Cell from, Stage to) {
    for (Lane& lane : point.lanes) {
      if (Cell* cell = lane.find(from)) {
        lane.move_on(*cell, to);
        return true;
      }
    }
    return false;
  }

  bool take(Point& point, std::uint16_t value, Stage to) const {
    for (Lane& lane : point.lanes) {
      Cell* cell = lane.find({Stage::ready, value});
      if (cell == nullptr) continue;
      if (order_ == Order::fifo || order_ == Order::fifo_per_sender) {
        if (cell != lane.front()) return false;
        lane.move_on(*cell, to);
      } else {
        if (order_ == Order::lifo && cell != &lane.cells[lane.size - 1U]) return false;
        lane.erase(cell);
      }
      return true;
    }
    return false;
  }

  const History& history_;
  Order order_;
  std::uint32_t capacity_;
  std::set<Point> dead_ends_;
};

}  // namespace

bool is_linearizable(const History& history, Order order, std::uint32_t capacity) {
  return Search(history, order, capacity).finishes_from({});
}

std::string describe(const History& history) {
  constexpr std::array kNames{"send",   "receive", "empty", "full",  "reserve", "commit",
                              "cancel", "acquire", "ack",   "count", "claim"};
  const std::uint64_t start = history[0].empty() ? 0 : history[0].front().when.first;
  std::string text;
  for (unsigned thread = 0; thread < kMostThreads; ++thread) {
    if (history[thread].empty()) continue;
    text += "thread " + std::to_string(thread) + ':';
    for (const auto& [action, value, when] : history[thread]) {
      text += std::string(" ") + kNames.at(static_cast<std::size_t>(action));
      if (action != Action::empty && action != Action::full) {
        text += '(' + std::to_string(value) + ')';
      }
      text += '@' + std::to_string(static_cast<std::int64_t>(when.first - start)) + ".." +
              std::to_string(static_cast<std::int64_t>(when.last - start));
    }
    text += '\n';
  }
  return text;
}

}  // namespace shmq::model
