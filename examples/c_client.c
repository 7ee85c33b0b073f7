/* The C API. Build it with: cc c_client.c $(pkg-config --cflags --libs shmq) */
#include <shmq/shmq.h>
#include <stdio.h>
#include <string.h>

static const int64_t kSecond = 1000000000;

static int fail(void) {
  fprintf(stderr, "c_client: %s\n", shmq_last_error());
  return 1;
}

static int send_words(shmq_queue* queue, char** words) {
  for (; *words != NULL; ++words) {
    if (shmq_send(queue, *words, strlen(*words), 5 * kSecond) != SHMQ_OK) return fail();
  }
  return 0;
}

/* Prints what is waiting. A message is acked only once it is written, so a failure loses none. */
static int print_messages(shmq_queue* queue) {
  for (;;) {
    shmq_message message;
    const shmq_status status = shmq_acquire(queue, &message, 0);
    if (status == SHMQ_EMPTY || status == SHMQ_SHUTDOWN) return 0;
    if (status != SHMQ_OK) return fail();
    if (fwrite(message.data, 1, message.size, stdout) != message.size || putchar('\n') == EOF ||
        fflush(stdout) != 0) {
      perror("c_client: standard output");
      return 1;
    }
    if (shmq_ack(queue, &message) != SHMQ_OK) return fail();
  }
}

int main(int argc, char** argv) {
  const bool sends = argc > 3 && strcmp(argv[1], "send") == 0;
  const bool receives = argc == 3 && strcmp(argv[1], "receive") == 0;
  if (!sends && !receives) {
    fputs("Usage: c_client send QUEUE MESSAGE...\n       c_client receive QUEUE\n", stderr);
    return 2;
  }

  shmq_queue* queue = NULL;
  shmq_status status = shmq_open(argv[2], &queue);
  if (status == SHMQ_NOT_FOUND && sends) {
    shmq_options options;
    shmq_options_init(&options);
    options.capacity = 64;
    status = shmq_open_or_create(argv[2], &options, &queue);
  }
  if (status != SHMQ_OK) return fail();

  const int result = sends ? send_words(queue, argv + 3) : print_messages(queue);
  shmq_close(queue); /* requeues a message that was not acked */
  return result;
}
