/* The structs that the reporting calls of shmq.h fill in. Include shmq.h, not this. */
#ifndef SHMQ_REPORTS_H
#define SHMQ_REPORTS_H

/* NOLINTBEGIN(modernize-*,readability-identifier-naming): this is C. */
#include <stdbool.h>
#include <stdint.h>

#define SHMQ_LONGEST_NAME 200

typedef struct shmq_queue_stats {
  /* The strings live as long as the handle. */
  const char* name;
  const char* path;
  const char* algorithm;
  const char* numa; /* the placement asked for: a node number, "interleave" or "none" */
  uint64_t capacity;
  uint64_t max_message;
  uint64_t segment_bytes;
  uint64_t page_bytes;
  uint64_t depth;     /* messages waiting */
  uint64_t in_flight; /* acquired, not yet acked */
  uint64_t loans;
  uint64_t sent;
  uint64_t acked;
  uint64_t redelivered;
  uint64_t recoveries;
  uint64_t last_recovery_ns; /* how long the last one paused the queue */
  uint32_t format_version;
  uint32_t max_peers;
  uint32_t peers; /* live ones */
  uint32_t dead_peers;
  uint32_t mode;
  uint32_t owner;
  uint32_t group;
  uint32_t type_size;
  uint32_t type_alignment;
  bool huge_pages;
  bool lock_memory;
  bool shut_down;
  bool recovering; /* the gate is closed */
  __extension__ union {
    uint64_t reserved[16];
    __extension__ struct {
      /* For a topic, depth, in_flight and bytes_used are those of this handle's subscription. If
       * it has none, each is the highest among the subscriptions. */
      uint64_t size;       /* 0 unless it is a sized queue */
      uint64_t bytes_used; /* by messages waiting or held, and by loans */
      uint64_t resident_bytes;
      uint64_t max_messages;
      uint64_t history;
      uint64_t id; /* random; with `sequence` it names a message. 0 unless it is a log. */
      uint32_t max_subscriptions; /* 0 unless it is a topic */
      uint32_t subscriptions;
      bool grow;
      bool temporary;
      bool topic;
      bool anonymous; /* then `name` and `path` are empty */
      /* Live handles that have an end to themselves. */
      uint32_t sole_senders;
      uint32_t sole_receivers;
    };
  };
} shmq_queue_stats;

typedef struct shmq_peer_stats {
  uint32_t index;
  int32_t pid;      /* in the peer's own PID namespace */
  char command[16]; /* ends in NUL; any other bytes may occur */
  uint64_t held;
  uint64_t loans;
  uint64_t sent; /* since it attached */
  uint64_t acked;
  bool alive;
  bool in_call;
  bool asleep;
  bool holding_up; /* other peers, or a recovery, wait for this one */
  __extension__ union {
    uint64_t reserved[8];
    __extension__ struct {
      bool sole_sender;
      bool sole_receiver;
    };
  };
} shmq_peer_stats;

typedef struct shmq_subscription_stats {
  char name[SHMQ_LONGEST_NAME + 8]; /* ends in NUL; empty for a private one */
  uint64_t depth;
  uint64_t in_flight;
  uint64_t missed;
  uint64_t bytes_used;
  uint32_t index;
  uint32_t consumers; /* handles that are attached to it */
  int32_t pid;        /* of a private one's handle, else 0 */
  bool lossy;
  bool holding_up; /* senders have found the topic full because of it */
  uint64_t reserved[8];
} shmq_subscription_stats;

typedef struct shmq_algorithm_info {
  const char* name;
  const char* order;    /* "fifo", "fifo-per-producer" or "relaxed" */
  const char* progress; /* "wait-free", "lock-free" or "blocking" */
  const char* topology; /* "mpmc", "mpsc" or "spsc" */
  const char* summary;
  uint32_t default_max_peers;
  bool in_place; /* a loan or a held message blocks its cell when the ring comes round */
} shmq_algorithm_info;

/* A log has no slots. Each message and loan counts as one, and so does each unit of memory that
 * could take more. In a topic a message counts once for each subscription that has yet to ack it.
 */
typedef struct shmq_audit {
  uint64_t slots; /* the sum of the next five */
  uint64_t free;
  uint64_t loaned;
  uint64_t waiting;
  uint64_t held;
  uint64_t misplaced; /* in no place, in two, or with a damaged header */
  uint64_t orphaned;  /* of the loaned and held: those whose peer is dead */
  uint64_t reserved[9];
} shmq_audit;

/* NOLINTEND(modernize-*,readability-identifier-naming) */

#endif
