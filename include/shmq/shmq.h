/* shmq: crash-safe message queues between Linux processes, in shared memory.
 *
 * A handle (shmq_queue) is one peer. Any number of threads may use it at once, and any of them may
 * finish a loan or a message; only shmq_close must come after the others. A child of fork() gets
 * its own from shmq_reopen. A `timeout` is in nanoseconds: 0 tries once, negative waits for ever.
 * After any result but SHMQ_OK, shmq_last_error() gives the cause and the remedy.
 *
 * Structs grow into their `reserved` fields, so their sizes never change. The library zeroes what
 * it does not use.
 */
#ifndef SHMQ_SHMQ_H
#define SHMQ_SHMQ_H

/* NOLINTBEGIN(modernize-*,readability-identifier-naming,performance-enum-size): this is C. */
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>
#include <sys/uio.h>

#include "reports.h"

#ifdef __cplusplus
extern "C" {
#endif

#define SHMQ_API __attribute__((visibility("default")))
/* For the calls that a stream makes for each message: it spares them a jump. */
#if defined(__GNUC__) && !defined(__clang__)
#define SHMQ_HOT __attribute__((noplt))
#else
#define SHMQ_HOT
#endif
#define SHMQ_FOREVER INT64_C(-1)

typedef enum shmq_status {
  SHMQ_OK = 0,
  SHMQ_FULL = 1,            /* no room before the timeout */
  SHMQ_EMPTY = 2,           /* no message before the timeout */
  SHMQ_SHUTDOWN = 3,        /* end of stream */
  SHMQ_INTERRUPTED = 4,     /* a signal handler ran during a sleep */
  SHMQ_TOO_LARGE = 5,       /* a message above max_message, or a buffer that is too short */
  SHMQ_NOT_FOUND = 6,       /* no such queue, folder or subscription */
  SHMQ_EXISTS = 7,          /* the name is taken */
  SHMQ_REMOVED = 8,         /* the queue or subscription was deleted while open */
  SHMQ_CORRUPT = 9,         /* the segment is damaged */
  SHMQ_INVALID = 10,        /* a bad argument */
  SHMQ_MISMATCH = 11,       /* the existing queue does not fit the options */
  SHMQ_UNSUPPORTED = 12,    /* a newer format, or something this system refuses */
  SHMQ_DENIED = 13,         /* no permission, or an untrusted file */
  SHMQ_NO_SPACE = 14,       /* the segment does not fit in memory */
  SHMQ_TOO_MANY_PEERS = 15, /* max_peers handles are open, or max_subscriptions exist */
  SHMQ_ROLE_TAKEN = 16,     /* another handle is the only sender, or the only receiver */
  SHMQ_FORKED = 17,         /* the handle was inherited through fork() */
  SHMQ_BUSY = 18,           /* a stopped peer keeps the queue from coming to rest */
  SHMQ_SYSTEM = 19          /* any other failure of the system */
} shmq_status;

typedef enum shmq_wait_policy {
  SHMQ_WAIT_ADAPTIVE = 0, /* spin while that has been paying off, then sleep */
  SHMQ_WAIT_SPIN = 1,     /* never sleep: needs a core of its own, and ignores signals */
  SHMQ_WAIT_SLEEP = 2     /* never spin */
} shmq_wait_policy;

typedef enum shmq_access {
  SHMQ_ACCESS_PEER = 0,     /* everything; counts towards max_peers */
  SHMQ_ACCESS_MAINTAIN = 1, /* not a peer: reports, shutdown, recover, check and peek */
  SHMQ_ACCESS_READ = 2      /* not a peer: reports only; needs only read permission */
} shmq_access;

typedef struct shmq_queue shmq_queue;

/* Strings are borrowed for the call. NULL selects the default. */
typedef struct shmq_options {
  /* For a new queue. */
  const char* algorithm; /* "scq"; "log" if there is a `size` */
  uint64_t capacity;     /* 1024; 1 to 2^24, rounded up to a power of two */
  uint64_t max_message;  /* 4096; 1 to 2^30 bytes */
  uint32_t max_peers;    /* 1 to 4096; 0 is the algorithm's default: 128, or 8 for lanes */
  uint32_t mode;         /* 0600, whatever the umask */
  const char* group;     /* name or number; default: the creator's */
  const char* owner;     /* name or number; default: the creator */
  const char* numa;      /* a node number, "local", "interleave" or "none" (default) */
  bool huge_pages;       /* put the segment on hugetlbfs */
  bool lock_memory;      /* every peer keeps the segment out of swap */

  /* For any handle. */
  bool allow_untrusted;  /* accept a segment that another user owns and everyone may write */
  const char* directory; /* default: $SHMQ_DIR, else /dev/shm */
  shmq_wait_policy wait_policy;
  shmq_access access;
  uint32_t type_size; /* if not 0, the size and alignment of the type that the queue carries */
  uint32_t type_alignment;

  __extension__ union {
    uint64_t reserved[16]; /* past the fields below: 0, or else SHMQ_UNSUPPORTED */
    __extension__ struct {
      /* For a new queue. With a size, leave algorithm, capacity and max_message alone. */
      uint64_t size;              /* 64 KiB to 64 GiB; a message may take half */
      uint64_t max_messages;      /* with a size: the most that may wait; 0 is no bound */
      uint64_t history;           /* topics: how many old messages a new subscription gets */
      uint32_t max_subscriptions; /* topics: 1 to 256; 0 is the default, 16 */
      bool grow;                  /* the size is a ceiling: memory comes and goes with the load */
      bool temporary;             /* the name goes when the last handle closes */
      bool topic;                 /* with a size: every subscription gets every message */

      /* For any handle on a topic. */
      bool lossy; /* of a subscription that this handle makes: see shmq_subscribe */
      /* The one to receive from. Creating calls make it if it is missing, and opening calls give
       * SHMQ_NOT_FOUND. With NULL, the first receive starts a private one. */
      const char* subscription;

      /* For any handle. Its waits never change the thread's signal mask. So they never take a
       * signal that is on its way to the main thread, but miss a handler between two sleeps. */
      bool keep_signal_mask;

      /* For any handle on a sized queue or topic. The handle has that end to itself until it closes
       * or dies, and other handles get SHMQ_ROLE_TAKEN there. In return it must use the end from
       * one thread at a time, acks included. In a topic, the receiver's end is its subscription. */
      bool sole_sender;
      bool sole_receiver;

      /* For a new queue: the newest format that it may have. 2 lets release 1.1 share it. 0 is
       * $SHMQ_FORMAT_VERSION, or else the newest. */
      uint32_t format_version;
    };
  };
} shmq_options;

/* Room to write a message in. */
typedef struct shmq_loan {
  void* data;
  size_t size;
  uint64_t token[3]; /* the library's */
  uint64_t reserved[3];
} shmq_loan;

/* A message that this handle holds until it acks or requeues it. */
typedef struct shmq_message {
  const void* data;
  size_t size;
  uint32_t deliveries; /* 1 the first time */
  uint64_t token[3];   /* the library's */
  __extension__ union {
    uint64_t reserved[2];
    __extension__ struct {
      uint64_t sequence; /* the log numbers its messages from 1; other algorithms give 0 */
      uint64_t missed;   /* how many a lossy subscription has lost since its last delivery */
    };
  };
} shmq_message;

/* Names a message that was sent, for shmq_is_acked. It holds nothing, and needs no clean-up. */
typedef struct shmq_receipt {
  uint64_t sequence;
  uint64_t token[3]; /* the library's */
} shmq_receipt;

/* Opening and closing */

SHMQ_API void shmq_options_init(shmq_options* options);

/* `options` may be NULL. So may `queue`, to create without opening. */
SHMQ_API shmq_status shmq_create(const char* name, const shmq_options* options, shmq_queue** queue);

/* An existing queue fits if it has the same algorithm and type, and at least the capacity,
 * max_message, size, history, max_subscriptions and max_peers asked for. It must be a topic if and
 * only if one is asked for, and have the same max_messages. Otherwise: SHMQ_MISMATCH. */
SHMQ_API shmq_status shmq_open_or_create(const char* name, const shmq_options* options,
                                         shmq_queue** queue);

SHMQ_API shmq_status shmq_open(const char* name, shmq_queue** queue);
SHMQ_API shmq_status shmq_open_in(const char* directory, const char* name, shmq_queue** queue);

/* Reads only the options "for any handle". */
SHMQ_API shmq_status shmq_open_with(const char* name, const shmq_options* options,
                                    shmq_queue** queue);

/* A queue with no name, outside the queue folder. It goes with its last handle or descriptor. */
SHMQ_API shmq_status shmq_create_anonymous(const shmq_options* options, shmq_queue** queue);

/* A new descriptor of any queue, for a child to inherit or to pass through a socket. The caller
 * closes it. It has FD_CLOEXEC: clear that, or dup2 it, to keep it across exec. */
SHMQ_API shmq_status shmq_share(shmq_queue* queue, int* descriptor);

/* The caller keeps `descriptor`. Reads only the options "for any handle", which may be NULL. */
SHMQ_API shmq_status shmq_open_shared(int descriptor, const shmq_options* options,
                                      shmq_queue** queue);

/* A new handle with the same options, also from one inherited through fork(). A named subscription
 * carries over; a private one does not, nor does a sole end. */
SHMQ_API shmq_status shmq_reopen(shmq_queue* queue, shmq_queue** another);

/* Checks what shmq_create would, short of touching the folder. `bytes`, unless NULL, gets the
 * size of the segment. */
SHMQ_API shmq_status shmq_validate(const char* name, const shmq_options* options, uint64_t* bytes);

/* Cancels the handle's loans and requeues its messages. NULL is ignored. */
SHMQ_API void shmq_close(shmq_queue* queue);

SHMQ_API shmq_status shmq_remove(const char* name);
SHMQ_API shmq_status shmq_remove_in(const char* directory, const char* name);

/* Sending */

SHMQ_API SHMQ_HOT shmq_status shmq_send(shmq_queue* queue, const void* data, size_t size,
                                        int64_t timeout);

/* One message for each iovec, in order. SHMQ_OK once at least one is sent. It stops before a
 * message that is too large, which is an error only when it comes first. */
SHMQ_API shmq_status shmq_send_batch(shmq_queue* queue, const struct iovec* messages, size_t count,
                                     size_t* sent, int64_t timeout);

SHMQ_API SHMQ_HOT shmq_status shmq_reserve(shmq_queue* queue, size_t size, shmq_loan* loan,
                                           int64_t timeout);

/* Sends the first `size` bytes of the loan. After a shutdown it cancels the loan instead and
 * gives SHMQ_SHUTDOWN. */
SHMQ_API SHMQ_HOT shmq_status shmq_commit(shmq_queue* queue, shmq_loan* loan, size_t size);
SHMQ_API shmq_status shmq_cancel(shmq_queue* queue, shmq_loan* loan);

/* For a sender that must know when its messages are done with. Only the log has these. In a topic
 * a message counts as acked once every subscription has acked or lost it. */
SHMQ_API shmq_status shmq_send_tracked(shmq_queue* queue, const void* data, size_t size,
                                       shmq_receipt* receipt, int64_t timeout);
SHMQ_API shmq_status shmq_is_acked(shmq_queue* queue, const shmq_receipt* receipt, bool* acked);

/* Ends the stream: sends fail, and receivers get SHMQ_SHUTDOWN once every message is acked,
 * those that they hold themselves included. */
SHMQ_API shmq_status shmq_shutdown(shmq_queue* queue);

/* Receiving */

/* Acquire, copy and ack. With a sized queue any buffer will do: if the next message is longer, the
 * result is SHMQ_TOO_LARGE, `size` gets its length, and it stays in the queue. With other queues
 * `buffer_size` must be at least max_message. */
SHMQ_API SHMQ_HOT shmq_status shmq_receive(shmq_queue* queue, void* buffer, size_t buffer_size,
                                           size_t* size, int64_t timeout);

SHMQ_API SHMQ_HOT shmq_status shmq_acquire(shmq_queue* queue, shmq_message* message,
                                           int64_t timeout);

/* Waits for the first message, then takes what is there, up to `max`. Only SHMQ_EMPTY says that the
 * queue is empty: a race with other peers can leave a batch short. */
SHMQ_API shmq_status shmq_acquire_batch(shmq_queue* queue, shmq_message* messages, size_t max,
                                        size_t* got, int64_t timeout);

SHMQ_API SHMQ_HOT shmq_status shmq_ack(shmq_queue* queue, shmq_message* message);

/* Acks all that this handle holds; SHMQ_INVALID if there was any other among them. */
SHMQ_API shmq_status shmq_ack_batch(shmq_queue* queue, shmq_message* messages, size_t count);

/* The message goes to the back of the queue; with vyukov, spsc and lanes, to the front. In the log
 * it joins any that were requeued before it and still wait. */
SHMQ_API shmq_status shmq_requeue(shmq_queue* queue, shmq_message* message);

typedef enum shmq_verdict {
  SHMQ_ACK = 0,
  SHMQ_REQUEUE = 1,
  SHMQ_ACK_AND_STOP = 2,
  SHMQ_REQUEUE_AND_STOP = 3,
  /* The message stays in hand, as if acquired. Ack or requeue a copy of its shmq_message later. */
  SHMQ_HOLD = 4,
  SHMQ_HOLD_AND_STOP = 6
} shmq_verdict;

/* Waits for a message, then calls `visit` for up to `max` of them, in place. Each verdict takes
 * effect before the next visit, and `got` gets the number of visits. After a stop or a death, the
 * messages that it had not come to go out next, as if never taken. A slow visit can keep up to
 * `max` messages from other receivers, so give long jobs a `max` of 1.
 * A visit may call the library, but must not close this handle or leave by longjmp. */
SHMQ_API shmq_status shmq_poll(shmq_queue* queue,
                               shmq_verdict (*visit)(const shmq_message* message, void* context),
                               void* context, size_t max, size_t* got, int64_t timeout);

/* Topics */

/* Makes a named subscription, unless it exists (SHMQ_MISMATCH if `lossy` differs). It lasts until
 * shmq_unsubscribe, and handles opened with options.subscription share its messages. A NULL name
 * starts this handle's private subscription now, and not at its first receive.
 * Senders wait for a subscription that falls behind, unless it is lossy: then it loses its oldest
 * waiting messages. */
SHMQ_API shmq_status shmq_subscribe(shmq_queue* queue, const char* subscription, bool lossy);

/* Drops its waiting messages. Its consumers may finish those in hand, and get SHMQ_REMOVED. */
SHMQ_API shmq_status shmq_unsubscribe(shmq_queue* queue, const char* subscription);

/* How many messages this handle's subscription has lost in all. */
SHMQ_API uint64_t shmq_missed(const shmq_queue* queue);

/* Waiting */

SHMQ_API shmq_status shmq_set_wait_policy(shmq_queue* queue, shmq_wait_policy policy);

typedef enum shmq_event { SHMQ_READABLE = 0, SHMQ_WRITABLE = 1 } shmq_event;

/* A descriptor for epoll, poll or Asio. It polls as readable (POLLIN, for both events) when a
 * receive or a send is worth trying, and goes quiet when one gives SHMQ_EMPTY or SHMQ_FULL.
 * The handle owns it: never read or close it. */
SHMQ_API shmq_status shmq_descriptor(shmq_queue* queue, shmq_event event, int* descriptor);

/* Reports */

/* The counters are read while peers run, so they agree exactly only at rest. */
SHMQ_API shmq_status shmq_stats(shmq_queue* queue, shmq_queue_stats* stats);

/* Fills in up to `max` peers; `count` gets the number that exist. If a peer is inside a call,
 * this watches for 20 ms to see whether it is stuck there. */
SHMQ_API shmq_status shmq_peers(shmq_queue* queue, shmq_peer_stats* peers, size_t max,
                                size_t* count);

/* Fills in up to `max` subscriptions; `count` gets the number that exist, 0 unless it is a topic.
 */
SHMQ_API shmq_status shmq_subscriptions(shmq_queue* queue, shmq_subscription_stats* subscriptions,
                                        size_t max, size_t* count);

/* For a sized queue: max_messages, or else a bound on how many of the shortest messages fit. */
SHMQ_API uint64_t shmq_capacity(const shmq_queue* queue);
SHMQ_API size_t shmq_max_message(const shmq_queue* queue);

/* Calls `visit` with the name of each queue in the folder, in sorted order. */
SHMQ_API shmq_status shmq_list(const char* directory,
                               void (*visit)(const char* name, void* context), void* context);

/* NULL past the last one. */
SHMQ_API const shmq_algorithm_info* shmq_algorithm(size_t index);

/* NUMA */

/* Where the pages are now: bytes[n] for node n, up to `max`. `count` gets the number of nodes. */
SHMQ_API shmq_status shmq_numa_bytes(shmq_queue* queue, uint64_t* bytes, size_t max, size_t* count);

/* Confines the calling thread to the CPUs of the node that has most of the queue's pages. */
SHMQ_API shmq_status shmq_run_on_queue_node(shmq_queue* queue);

/* Maintenance */

/* Looks for dead peers and repairs now. Never required. */
SHMQ_API shmq_status shmq_recover(shmq_queue* queue);

/* Pauses the queue, repairs after any call that was cut short, and counts where the slots are.
 * So a misplaced slot means damage: it then fills in `audit`, marks the queue for the next
 * recovery to rebuild, and gives SHMQ_CORRUPT. */
SHMQ_API shmq_status shmq_check(shmq_queue* queue, shmq_audit* audit);

/* Pauses the queue to copy up to `max` waiting messages, next first, then calls `visit` with each
 * copy. `deliveries` counts those so far. */
SHMQ_API shmq_status shmq_peek(shmq_queue* queue, size_t max,
                               void (*visit)(const shmq_message* message, void* context),
                               void* context);

/* Errors and versions */

/* Valid until this thread's next failure. */
SHMQ_API const char* shmq_last_error(void);
SHMQ_API const char* shmq_status_name(shmq_status status);
SHMQ_API const char* shmq_version(void);

#ifdef __cplusplus
}
#endif
/* NOLINTEND(modernize-*,readability-identifier-naming,performance-enum-size) */

#endif
