/* The gate and recovery, over an indexed queue. It follows section.hpp, gate.hpp, recoverer.cpp,
 * slot_repair.cpp and IndexedEngine::rebuild(), and its inlines have the names of their functions.
 *
 * Peers follow scripts, and up to DEATHS of them die at any step. When none can move, a newcomer
 * patrols once and audits the queue. Slots 1 and 2 start with a message, and slot 3 is free. No slot
 * is used twice, so a slot's number is also its message's. spin.sh sets DEATHS.
 *
 * A call starts with a compare-and-swap, and the keeper fences nobody. With PLAIN_START it starts as
 * in release 1.0, with a store that may wait in a buffer until MEMBARRIER, if set, drains it.
 */
#define PEERS 3
#define SLOTS 3
#define NEWCOMER PEERS  /* has no record */
#define BIT(n) (1 << (n))

/* A script's steps are its hexadecimal digits, from the right. */
#define THEN(rest) ((rest) << 4)
#define SEND 1
#define ACQUIRE 2
#define ACK 3
#define PATROL 4
#define LOOK 5  /* Recoverer::at_rest() */

/* An index queue is a number whose digits in base 4 are slots, the front one lowest. */
#define FRONT(list) ((list) & 3)
#define WITH(list, slot) ((list) | (slot) << ((list) == 0 -> 0 : ((list) < 4 -> 2 : 4)))
#define HAS(list, slot) (FRONT(list) == slot || FRONT(list >> 2) == slot || (list >> 4) == slot)

mtype = { FREE, READY, HELD, RETURNED };

/* The gate. */
byte keeper, turn;
bool wanted, rebuilding, planned;

/* The peer records. A section is odd inside a call. */
byte lease[PEERS], section[PEERS], held[PEERS];
bool keeping[PEERS + 1];
bool buffered[PEERS];  /* the store that begins its Section has not left its processor */

mtype kind[SLOTS + 1] = FREE;
byte owner[SLOTS + 1];
byte counted, aq, fq, plan;  /* counted and fq are sets */

/* The kernel's: the set of leases that are held. Peer n starts with lease n + 1. */
byte alive;
#define IS_DEAD(id) ((alive & BIT(id)) == 0)
#define IS_BUSY(peer) (section[peer] % 2 == 1)
#define HAS_STAKES(peer) (IS_BUSY(peer) || held[peer] != 0)

/* For the assertions only. */
byte popped, acked;  /* sets of slots */
byte at_rest;        /* the lease of a keeper who counts on having the queue to itself */
bool is_over;        /* only the newcomer is left to move */
#define UNDISTURBED (at_rest == 0 || IS_DEAD(at_rest))

inline drain_store(peer) {
  section[peer] = section[peer] + buffered[peer];
  buffered[peer] = false
}

inline fence_peers() {
#ifdef MEMBARRIER
  d_step { drain_store(0); drain_store(1); drain_store(2) }
#else
  skip
#endif
}

inline enter() {
  if
  :: section[me]++
#ifdef PLAIN_START
  :: buffered[me] = true
#endif
  fi
}

/* Sets `ok` if the gate lets the call in. */
inline begin_section() {
  enter();
  ok = keeper == 0
}

inline end_section() {
  d_step { drain_store(me); section[me]++; ok = false }
}

/* Comes with each step that uses the queue. */
inline touch() {
  assert(UNDISTURBED);
  drain_store(me)
}

inline send() {
  begin_section();
  if
  :: ok ->
    d_step { touch(); assert(fq & BIT(3)); fq = fq & ~BIT(3) };
    d_step { touch(); kind[3] = READY };
    d_step { touch(); aq = WITH(aq, 3) };
    d_step { touch(); counted = counted | BIT(3) }
  :: else
  fi;
  end_section()
}

inline acquire() {
  begin_section();
  if
  :: d_step { ok && aq != 0 -> touch(); mine = FRONT(aq); aq = aq >> 2; popped = popped | BIT(mine) };
    d_step {
      touch();
      assert(kind[mine] == READY || kind[mine] == RETURNED);
      kind[mine] = HELD;
      owner[mine] = me
    };
    d_step { touch(); held[me]++ }
  :: !ok || aq == 0
  fi;
  end_section()
}

/* Nothing was taken from the living. */
inline free_mine() {
  assert(kind[mine] == HELD && owner[mine] == me && held[me] == 1);
  kind[mine] = FREE;
  owner[mine] = 0;
  acked = acked | BIT(mine)
}

inline ack() {
  begin_section();
  if
  :: ok ->
    d_step { touch(); free_mine() };
    d_step { touch(); fq = fq | BIT(mine); mine = 0 };
    d_step { touch(); held[me]-- };
    end_section()
  :: else ->  /* SlotPeer::abandon(), whose Section ignores the gate */
    end_section();
    enter();
    d_step { free_mine(); mine = 0 };
    wanted = true;
    held[me]--;
    end_section()
  fi
}

/* Reads the gate, and sets `ok` if a live keeper has it. */
inline has_live_keeper() {
  d_step { seen = keeper; seen_turn = turn };
  ok = seen != 0 && seen != id && !IS_DEAD(seen);
  d_step {
    for (i : 0 .. PEERS - 1) { ok = ok && !(lease[i] == seen && !keeping[i]) };
    i = 0
  }
}

/* Sets `needed`. A dead peer's stakes are final, so testing it is one step. */
inline sweep() {
  has_live_keeper();
  d_step { needed = wanted || (seen != 0 && !ok); seen = 0; seen_turn = 0; ok = false };
  do
  :: d_step {
      i < PEERS ->
      if
      :: lease[i] != 0 && IS_DEAD(lease[i]) && HAS_STAKES(i) -> needed = true
      :: lease[i] != 0 && IS_DEAD(lease[i]) && !HAS_STAKES(i) -> lease[i] = 0
      :: else
      fi;
      i++
    }
  :: d_step { i == PEERS -> i = 0 }; break
  od
}

/* Sets `ok`, unless the grace runs out. */
inline wait_for_rest() {
  fence_peers();
  do
  :: d_step { i < PEERS && (i == me || !IS_BUSY(i)) -> i++ }
  :: d_step { i < PEERS && i != me && IS_BUSY(i) -> seen = section[i] };
    if
    :: d_step { section[i] != seen || IS_DEAD(lease[i]) -> seen = 0; i++ }
    :: d_step { section[i] == seen && !IS_DEAD(lease[i]) -> seen = 0; i = 0; ok = false }; break
    fi
  :: d_step { i == PEERS -> i = 0; ok = true }; break
  od
}

inline sort_slot(slot) {
  if
  :: HAS(aq, slot) ->
    if
    :: !(counted & BIT(slot)) -> kind[slot] = RETURNED
    :: else
    fi
  :: !HAS(aq, slot) && kind[slot] == HELD && (survivors & BIT(owner[slot]))
  :: else ->
    if
    :: kind[slot] == FREE || (kind[slot] == READY && !(counted & BIT(slot))) ->
      kind[slot] = FREE;
      vacant = vacant | BIT(slot)
    :: else ->
      kind[slot] = RETURNED;
      owner[slot] = 0;
      waiting = waiting << 2 | slot
    fi
  fi
}

/* A reset that is cut short leaves nothing of use. */
inline reset(queue, content) {
  queue = 0;
  queue = content
}

inline rebuild() {
  rebuilding = true;
  wanted = false;
  do
  :: d_step {
      i < PEERS ->
      if
      :: HAS_STAKES(i) && IS_DEAD(lease[i]) -> fallen = fallen | BIT(i)
      :: else -> survivors = survivors | (held[i] != 0 -> BIT(i) : 0)
      fi;
      i++
    }
  :: d_step { i == PEERS -> i = 0 }; break
  od;
  if
  :: planned -> reset(aq, plan); planned = false
  :: else
  fi;
  d_step { waiting = aq; sort_slot(3) };
  d_step { sort_slot(2) };
  d_step { sort_slot(1); survivors = 0 };
  d_step { plan = waiting; planned = true };
  reset(fq, vacant);
  reset(aq, waiting);
  d_step { planned = false; plan = 0; waiting = 0; vacant = 0 };
  do
  :: d_step { i < PEERS && (fallen & BIT(i)) -> seen = section[i]; held[i] = 0 };
    d_step { section[i] = (seen % 2 == 1 -> seen + 1 : section[i]); seen = 0; i++ }
  :: d_step { i < PEERS && !(fallen & BIT(i)) -> i++ }
  :: d_step { i == PEERS -> i = 0; fallen = 0 }; break
  od;
  rebuilding = false
}

inline try_at_rest() {
  keeping[me] = true;
  has_live_keeper();
  if
  :: d_step {
      !ok && keeper == seen && turn == seen_turn ->
      assert(keeper == 0 || IS_DEAD(keeper));
      keeper = id;
      turn++;
      seen = 0;
      seen_turn = 0
    };
    if
    :: rebuilding -> ok = true
    :: else -> wait_for_rest()
    fi;
    if
    :: d_step { ok -> assert(UNDISTURBED); at_rest = id; ok = false };
      if
      :: needed || rebuilding -> rebuild()
      :: else
      fi
    :: !ok
    fi;
    d_step { assert(keeper == id); keeper = 0; at_rest = 0 }
  :: d_step { ok || keeper != seen || turn != seen_turn -> ok = false; seen = 0; seen_turn = 0 }
  fi;
  d_step { keeping[me] = false; needed = false }
}

inline audit() {
  assert(keeper == 0 && !wanted && !rebuilding && !planned);
  for (i : 0 .. PEERS - 1) { assert(!IS_DEAD(lease[i]) || !HAS_STAKES(i)) };
  assert(FRONT(aq) == 0 || !HAS((aq >> 2), FRONT(aq)));
  for (i : 1 .. SLOTS) {
    /* In exactly one place, */
    assert(HAS(aq, i) == (kind[i] == READY || kind[i] == RETURNED));
    assert(((fq & BIT(i)) != 0) == (kind[i] == FREE));
    assert(kind[i] != HELD || !IS_DEAD(lease[owner[i]]));
    /* neither lost nor back from an ack, */
    assert(!(counted & BIT(i)) || (kind[i] == FREE) == ((acked & BIT(i)) != 0));
    /* and marked if, and only if, somebody may have had it. */
    assert(kind[i] != READY || !(popped & BIT(i)));
    assert(kind[i] != RETURNED || (popped & BIT(i)) || !(counted & BIT(i)))
  };
  /* Those that nobody has had are in order. */
  do
  :: aq != 0 && (popped & BIT(FRONT(aq))) -> aq = aq >> 2
  :: aq != 0 && !(popped & BIT(FRONT(aq))) -> assert(FRONT(aq) > seen); seen = FRONT(aq); aq = aq >> 2
  :: else -> break
  od;
  seen = 0
}

/* The process that has record `me`. After its death a successor may take the record, and follow
 * the script `next`. */
proctype Peer(byte me; int script; byte next) {
  byte id = me + 1;
  byte i, mine, seen, seen_turn, survivors, fallen, waiting, vacant;
  bool ok, needed;

again:
  {
    do
    :: d_step { (script & 15) == SEND -> script = script >> 4 }; send()
    :: d_step { (script & 15) == ACQUIRE -> script = script >> 4 }; acquire()
    :: d_step { (script & 15) == ACK && mine != 0 -> script = script >> 4 }; ack()
    :: d_step { (script & 15) == ACK && mine == 0 -> script = script >> 4 }
    :: (script & 15) == PATROL || (script & 15) == LOOK ->
      if
      :: (script & 15) == PATROL -> sweep()
      :: else
      fi;
      if
      :: d_step { needed || (script & 15) == LOOK -> script = script >> 4 }; try_at_rest()
      :: d_step { !needed && (script & 15) == PATROL -> script = script >> 4 }
      fi
    :: script == 0 -> break
    od;
    if
    :: d_step { me == NEWCOMER -> audit() }
    :: else
    fi;
end_idle:
    false
  } unless {
    /* Forgetting where it died keeps the state space small. */
    d_step {
      IS_DEAD(id) ->
      i = 0; mine = 0; seen = 0; seen_turn = 0; survivors = 0; fallen = 0; waiting = 0; vacant = 0;
      ok = false; needed = false; script = next; next = 0
    }
  };
end_dead:
  d_step { script != 0 && lease[me] == 0 && !is_over -> id = me + 5; alive = alive | BIT(id); lease[me] = id };
  d_step { section[me] = section[me] / 2 * 2; held[me] = 0; keeping[me] = false };
  goto again
}

inline kill(peer) {
  d_step {
    deaths < DEATHS && !IS_DEAD(lease[peer]) ->
    deaths++;
    alive = alive & ~BIT(lease[peer]);
    drain_store(peer)
  }
}

inline start(first, second, third, successor) {
  run Peer(0, first, successor);
  run Peer(1, second, 0);
  run Peer(2, third, 0)
}

init {
  byte deaths;
  atomic {
    kind[1] = READY; kind[2] = READY; counted = BIT(1) | BIT(2);
    aq = 1 | 2 << 2; fq = BIT(3);
    lease[0] = 1; lease[1] = 2; lease[2] = 3; alive = BIT(1) | BIT(2) | BIT(3) | BIT(4);
    if
    :: /* Two may race to repair after a third, and die in turn. */
      start(ACQUIRE + THEN(ACK), PATROL, PATROL, 0)
    :: /* A keeper meets live and dead peers inside calls, and an ack at a closed gate. */
      start(SEND, ACQUIRE + THEN(ACK), PATROL, 0)
    :: /* A receiver dies with a message whose sender has died too. */
      start(SEND, ACQUIRE + THEN(ACK + THEN(ACQUIRE + THEN(ACK + THEN(ACQUIRE)))), 0, 0)
    :: /* A record passes on. */
      start(ACQUIRE, PATROL, LOOK, ACQUIRE + THEN(ACK))
    :: /* One keeper has two turns. */
      start(0, LOOK + THEN(LOOK), LOOK, 0)
    fi
  };
  do
  :: kill(0)
  :: kill(1)
  :: kill(2)
  :: break
  od;
  atomic { timeout -> is_over = true; run Peer(NEWCOMER, PATROL, 0) }
}
