/* A peer that builds against any release. Built with HAS_POLL it uses shmq_poll too. On a topic it
 * receives from $SUBSCRIPTION.
 *
 *   peer create ALGORITHM CAPACITY   makes the queue, or opens one that fits
 *   peer create sized|topic BOUND    the same with a size; BOUND is max_messages
 *   peer send COUNT [sleep|lend]     sends the numbers from 1 to COUNT
 *   peer receive COUNT [sleep|poll]  prints each message with its deliveries
 *   peer receive COUNT visit         the same by shmq_poll, if it has that
 *   peer hold                        takes a message and a loan, and keeps them until it is killed
 *   peer fill                        prints how many messages the queue takes
 *   peer churn LEDGER [MICROSECONDS] sends and receives until SIGTERM, or kills itself in that time
 *   peer audit LEDGER                drains the queue, and compares what came with what was sent
 */
#include <fcntl.h>
#include <inttypes.h>
#include <poll.h>
#include <shmq/shmq.h>
#include <signal.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <time.h>
#include <unistd.h>

enum { kMostMessages = 1 << 24 };

/* A file that the churning peers share. Each message is its own index. */
struct Ledger {
  atomic_uint next;
  struct {
    atomic_uchar sent;
    atomic_uchar first_deliveries;
    atomic_uchar redeliveries;
  } messages[kMostMessages];
};

static const char* const kName = "q";
static shmq_queue* queue;
static volatile sig_atomic_t told_to_stop;

static void stop(int number) { told_to_stop = number; }

static void require(shmq_status status) {
  if (status == SHMQ_OK) return;
  fprintf(stderr, "%s: %s\n", shmq_status_name(status), shmq_last_error());
  exit(1);
}

static void require_system(bool succeeded, const char* call) {
  if (succeeded) return;
  perror(call);
  exit(1);
}

/* False if the queue is full or empty, or SIGTERM has come. */
static bool went_through(shmq_status status) {
  if (status != SHMQ_FULL && status != SHMQ_EMPTY && status != SHMQ_INTERRUPTED) require(status);
  return status == SHMQ_OK;
}

static uint32_t number_in(const char* text) { return (uint32_t)strtoul(text, NULL, 10); }

static uint32_t number_of(const shmq_message* message) {
  uint32_t number = UINT32_MAX;
  if (message->size == sizeof number) number = *(const uint32_t*)message->data;
  if (number < kMostMessages) return number;
  fputs("a message came that nobody sent\n", stderr);
  exit(1);
}

static shmq_options usual_options(void) {
  shmq_options options;
  shmq_options_init(&options);
#ifdef SHMQ_LONGEST_NAME /* since release 1.1 */
  options.subscription = getenv("SUBSCRIPTION");
#endif
  return options;
}

static void create(const char* kind, uint32_t amount) {
  shmq_options options = usual_options();
  if (strcmp(kind, "sized") != 0 && strcmp(kind, "topic") != 0) {
    options.algorithm = kind;
    options.capacity = amount;
    options.max_message = 16;
  } else {
#ifdef SHMQ_LONGEST_NAME
    options.size = 64 << 10;
    options.max_messages = amount;
    options.topic = strcmp(kind, "topic") == 0;
#endif
  }
  require(shmq_open_or_create(kName, &options, &queue));
}

static shmq_status send_number(uint32_t number, bool by_loan, int64_t timeout) {
  if (!by_loan) return shmq_send(queue, &number, sizeof number, timeout);
  shmq_loan loan;
  const shmq_status status = shmq_reserve(queue, sizeof number, &loan, timeout);
  if (status != SHMQ_OK) return status;
  *(uint32_t*)loan.data = number;
  return shmq_commit(queue, &loan, sizeof number);
}

static void send_numbers(uint32_t count, bool by_loan) {
  for (uint32_t number = 1; number <= count; ++number) {
    require(send_number(number, by_loan, SHMQ_FOREVER));
  }
}

static void print(const shmq_message* message) {
  printf("%" PRIu32 " %" PRIu32 "\n", number_of(message), message->deliveries);
}

static void note(const shmq_message* message, struct Ledger* ledger) {
  const uint32_t number = number_of(message);
  ++*(message->deliveries == 1 ? &ledger->messages[number].first_deliveries
                               : &ledger->messages[number].redeliveries);
}

#ifdef HAS_POLL
static shmq_verdict visit(const shmq_message* message, void* ledger) {
  if (ledger != NULL) {
    note(message, ledger);
  } else {
    print(message);
  }
  return SHMQ_ACK;
}

static void visit_numbers(uint32_t count) {
  for (size_t left = count, got = 0; left > 0; left -= got) {
    require(shmq_poll(queue, visit, NULL, left, &got, SHMQ_FOREVER));
  }
}
#endif

static void receive_numbers(uint32_t count, bool by_descriptor) {
  struct pollfd readable = {.fd = -1, .events = POLLIN};
  if (by_descriptor) require(shmq_descriptor(queue, SHMQ_READABLE, &readable.fd));
  for (; count > 0; --count) {
    shmq_message message;
    while (!went_through(shmq_acquire(queue, &message, by_descriptor ? 0 : SHMQ_FOREVER))) {
      poll(&readable, 1, -1);
    }
    print(&message);
    require(shmq_ack(queue, &message));
  }
}

static void hold(void) {
  shmq_message message;
  shmq_loan loan;
  require(shmq_acquire(queue, &message, SHMQ_FOREVER));
  require(shmq_reserve(queue, 1, &loan, SHMQ_FOREVER));
  for (;;) pause();
}

static void fill(void) {
  uint32_t count = 0;
  while (went_through(shmq_send(queue, &count, sizeof count, 0))) ++count;
  printf("%" PRIu32 "\n", count);
}

static struct Ledger* map_ledger(const char* path) {
  const int file = open(path, O_RDWR | O_CREAT, 0600);
  require_system(file >= 0 && ftruncate(file, sizeof(struct Ledger)) == 0, path);
  void* ledger = mmap(NULL, sizeof(struct Ledger), PROT_READ | PROT_WRITE, MAP_SHARED, file, 0);
  require_system(ledger != MAP_FAILED, "mmap");
  return ledger;
}

static bool note_a_delivery(struct Ledger* ledger) {
  shmq_message message;
  if (!went_through(shmq_acquire(queue, &message, 0))) return false;
  note(&message, ledger);
  require(shmq_ack(queue, &message));
  return true;
}

/* Three at a time, so that a poll has several to visit. */
static void take_turn(struct Ledger* ledger, uint32_t number) {
  ledger->messages[number].sent = went_through(send_number(number, number % 2 == 0, 0));
  if (number % 3 != 0) return;
#ifdef HAS_POLL
  size_t got = 0;
  if (number % 4 < 2 && went_through(shmq_poll(queue, visit, ledger, 8, &got, 0))) return;
#endif
  for (int i = 0; i < 4 && note_a_delivery(ledger); ++i) continue;
}

/* A timer's signal lands on any instruction, so often inside a call. */
static void die_after(long microseconds) {
  struct sigevent event = {.sigev_notify = SIGEV_SIGNAL, .sigev_signo = SIGKILL};
  const struct itimerspec when = {.it_value.tv_nsec = microseconds * 1000};
  timer_t timer = NULL;
  require_system(timer_create(CLOCK_MONOTONIC, &event, &timer) == 0, "timer_create");
  require_system(timer_settime(timer, 0, &when, NULL) == 0, "timer_settime");
}

/* One that is not to die rests now and then, to spare the ledger. */
static void churn(struct Ledger* ledger, long lifetime) {
  signal(SIGTERM, stop);
  if (lifetime > 0) die_after(lifetime);
  for (uint32_t number = ledger->next++; number < kMostMessages && !told_to_stop;
       number = ledger->next++) {
    take_turn(ledger, number);
    if (lifetime == 0 && number % 64 == 0) usleep(200);
  }
}

static int audit(struct Ledger* ledger) {
  while (note_a_delivery(ledger)) continue;
  shmq_audit slots;
  require(shmq_check(queue, &slots));
  unsigned sent = 0;
  unsigned lost = 0;
  unsigned duplicated = 0;
  for (uint32_t number = 0; number < ledger->next && number < kMostMessages; ++number) {
    const unsigned first = ledger->messages[number].first_deliveries;
    sent += ledger->messages[number].sent;
    lost += ledger->messages[number].sent && first + ledger->messages[number].redeliveries == 0;
    duplicated += first > 1;
  }
  printf("%u sent, %u lost, %u duplicated, %" PRIu64 " slots taken\n", sent, lost, duplicated,
         slots.slots - slots.free);
  return sent == 0 || lost != 0 || duplicated != 0 || slots.free != slots.slots;
}

static int run(const char* command, const char* first, const char* second) {
  if (strcmp(command, "create") == 0) {
    create(first, number_in(second));
    return 0;
  }
  const shmq_options options = usual_options();
  require(shmq_open_with(kName, &options, &queue));
  if (strcmp(second, "sleep") == 0) require(shmq_set_wait_policy(queue, SHMQ_WAIT_SLEEP));
  if (strcmp(command, "send") == 0) {
    send_numbers(number_in(first), strcmp(second, "lend") == 0);
#ifdef HAS_POLL
  } else if (strcmp(command, "receive") == 0 && strcmp(second, "visit") == 0) {
    visit_numbers(number_in(first));
#endif
  } else if (strcmp(command, "receive") == 0) {
    receive_numbers(number_in(first), strcmp(second, "poll") == 0);
  } else if (strcmp(command, "hold") == 0) {
    hold();
  } else if (strcmp(command, "fill") == 0) {
    fill();
  } else if (strcmp(command, "churn") == 0) {
    churn(map_ledger(first), number_in(second));
  } else {
    return strcmp(command, "audit") == 0 ? audit(map_ledger(first)) : 2;
  }
  return 0;
}

int main(int argc, char** argv) {
  const int status = run(argc > 1 ? argv[1] : "", argc > 2 ? argv[2] : "", argc > 3 ? argv[3] : "");
  shmq_close(queue);
  return status;
}
