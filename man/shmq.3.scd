shmq(3)

# NAME

shmq - crash-safe message queues between processes, in shared memory

# SYNOPSIS

*#include <shmq/shmq.h>* for C, or *<shmq/shmq.hpp>* for C++20.

Link with *-lshmq*, or use *pkg-config shmq* or CMake's *find_package(shmq)*.

# DESCRIPTION

A queue is a file in shared memory. A sized queue has a budget of _size_ bytes,
and takes messages of any length up to half of that. Other queues hold up to
_capacity_ messages of 0 to _max_message_ bytes. A queue outlives every process,
but not a reboot. Each message
goes to one receiver. If that receiver requeues it, closes or dies before the
ack, the message goes out again with _deliveries_ raised. A send that death cuts
short arrives whole or not at all. No daemon is needed.

A handle, *shmq_queue*, is one peer. It may both send and receive. Any number
of threads may use it at once; only *shmq_close* must come after the others. A
child of *fork*(2) opens its own. No call is async-signal-safe.

A topic is a sized queue in which every subscription gets every message. The
consumers of one subscription share its messages.

A _name_ is 1 to 200 of A-Z a-z 0-9 . \_ and -. One leading / is ignored.

A _timeout_ is an *int64_t* in nanoseconds, on the monotonic clock. 0 tries
once, and *SHMQ_FOREVER* or any negative value waits without limit.

The header has the prototypes, and every field of each struct.

## Opening and closing

*shmq_options_init*(_options_)
	Sets the defaults: algorithm scq, capacity 1024, max_message 4096 and mode
	0600. Call it before setting any field. For a sized queue, then set _size_,
	and perhaps _max_messages_, _grow_ or _topic_. With _sole_sender_ or
	_sole_receiver_, a handle on a sized queue has that end to itself until it
	closes or dies, and must use it from one thread at a time.

*shmq_create*(_name_, _options_, _&queue_)
	Makes a queue and, unless it is to _grow_, reserves all of its memory.
	_options_ may be NULL. So may _&queue_, to create without opening. The name
	of a _temporary_ queue goes with its last handle.

*shmq_open_or_create*(_name_, _options_, _&queue_)
	Also accepts an existing queue that has the same algorithm and type, and at
	least the sizes asked for.

*shmq_open*(_name_, _&queue_), *shmq_open_in*(_directory_, _name_, _&queue_), *shmq_open_with*(_name_, _options_, _&queue_)
	Open an existing queue.

*shmq_create_anonymous*(_options_, _&queue_)
	Makes a queue with no name, outside the queue folder. It goes with its last
	handle or descriptor.

*shmq_share*(_queue_, _&descriptor_), *shmq_open_shared*(_descriptor_, _options_, _&queue_)
	Give a descriptor of any queue, to inherit or to pass through a socket, and
	open a queue by one. The caller closes it. It has FD_CLOEXEC.

*shmq_reopen*(_queue_, _&another_)
	Gives a new handle, also from one that was inherited through *fork*(2).
	A sole end does not carry over.

*shmq_validate*(_name_, _options_, _&bytes_)
	Checks a name and options, and gives the size of the segment.

*shmq_close*(_queue_)
	Cancels the handle's loans and requeues its messages.

*shmq_remove*(_name_), *shmq_remove_in*(_directory_, _name_)
	Delete a queue and its messages. Open handles get *SHMQ_REMOVED*.

## Sending

*shmq_send*(_queue_, _data_, _size_, _timeout_)
	Copies a message in.

*shmq_send_batch*(_queue_, _iovecs_, _count_, _&sent_, _timeout_)
	Sends one message for each iovec. Succeeds once at least one is sent.

*shmq_reserve*(_queue_, _size_, _&loan_, _timeout_)
	Lends room to write in, at _loan.data_.

*shmq_commit*(_queue_, _&loan_, _size_), *shmq_cancel*(_queue_, _&loan_)
	Send the first _size_ bytes of a loan, or give it back.

*shmq_send_tracked*(_queue_, _data_, _size_, _&receipt_, _timeout_), *shmq_is_acked*(_queue_, _&receipt_, _&acked_)
	Send a message, and ask later whether it has been acked. For the log only.

*shmq_shutdown*(_queue_)
	Ends the stream for good. Sends get *SHMQ_SHUTDOWN*, and so do receivers
	once every message is acked, including those that they hold themselves.

## Receiving

*shmq_acquire*(_queue_, _&message_, _timeout_)
	Takes a message without copying it. _message.data_ is valid until the ack
	or requeue. A handle may hold many.

*shmq_acquire_batch*(_queue_, _messages_, _max_, _&got_, _timeout_)
	Waits for one message, then takes what is there.

*shmq_poll*(_queue_, _visit_, _context_, _max_, _&got_, _timeout_)
	Waits for one message, then calls _visit_(_&message_, _context_) for up to
	_max_ of them, in place. _visit_ returns *SHMQ_ACK* or *SHMQ_REQUEUE*, which
	takes effect before the next visit, or *SHMQ_HOLD*, to settle a copy of the
	message later. Each has a form that ends the poll, such as
	*SHMQ_ACK_AND_STOP*. After a stop or a death, the messages that it had not
	come to go out next, as if never taken. A slow visit can keep _max_ messages
	from other receivers.

*shmq_ack*(_queue_, _&message_), *shmq_ack_batch*(_queue_, _messages_, _count_)
	Finish with messages and free their room.

*shmq_requeue*(_queue_, _&message_)
	Puts a message back for another delivery: at the back of the queue, but with
	vyukov, spsc and lanes at the front.

*shmq_receive*(_queue_, _buffer_, _buffer_size_, _&size_, _timeout_)
	Acquires, copies and acks, so a crash after it loses that message.
	With a sized queue, a message that is longer than the buffer stays, and
	_size_ gets its length. With others, _buffer_size_ must be at least
	max_message.

## Topics

A handle receives from the subscription that _options.subscription_ names. With
none, its first receive starts a private one, which lasts as long as the handle.

*shmq_subscribe*(_queue_, _subscription_, _lossy_)
	Makes a named subscription, or with NULL starts the private one now. Senders
	wait for one that falls behind, unless it is _lossy_: then it loses its
	oldest waiting messages, and _message.missed_ says how many.

*shmq_unsubscribe*(_queue_, _subscription_)
	Removes one, with its waiting messages. Its consumers get *SHMQ_REMOVED*.

*shmq_subscriptions*(_queue_, _subscriptions_, _max_, _&count_), *shmq_missed*(_queue_)
	Describe each subscription, and return the losses of this handle's own.

## Waiting

*shmq_set_wait_policy*(_queue_, _policy_)
	Chooses *SHMQ_WAIT_ADAPTIVE* (the default), *SHMQ_WAIT_SPIN* or
	*SHMQ_WAIT_SLEEP* for this handle.

*shmq_descriptor*(_queue_, _event_, _&descriptor_)
	Gives a descriptor for *epoll*(7) or *poll*(2). For *SHMQ_READABLE* and
	*SHMQ_WRITABLE* alike it reports POLLIN when a call is worth trying, and
	goes quiet when one gives *SHMQ_EMPTY* or *SHMQ_FULL*. Never read or close
	it. Each costs one thread.

## Reports and maintenance

*shmq_capacity*(_queue_), *shmq_max_message*(_queue_)
	Return the queue's sizes.

*shmq_stats*(_queue_, _&stats_), *shmq_peers*(_queue_, _peers_, _max_, _&count_)
	Give what *qtool inspect* shows.

*shmq_list*(_directory_, _visit_, _context_)
	Calls _visit_ with the name of each queue.

*shmq_algorithm*(_index_)
	Returns the description of an algorithm, or NULL past the last.

*shmq_numa_bytes*(_queue_, _bytes_, _max_, _&count_), *shmq_run_on_queue_node*(_queue_)
	Say which nodes hold the pages, and move the calling thread to them.

*shmq_peek*(_queue_, _max_, _visit_, _context_), *shmq_check*(_queue_, _&audit_)
	Pause the queue to copy waiting messages, or to count where its slots are.

*shmq_recover*(_queue_)
	Takes back what dead peers hold, now. It is never required.

*shmq_last_error*(), *shmq_status_name*(_status_), *shmq_version*()
	Return this thread's last failure with its cause and remedy, the name of a
	status, and the library's version.

# RETURN VALUE

Calls that can fail return a *shmq_status*, never an errno value.

*SHMQ_OK*
	Done. It is 0.

*SHMQ_FULL*, *SHMQ_EMPTY*
	The timeout ran out.

*SHMQ_SHUTDOWN*
	The stream has ended.

*SHMQ_INTERRUPTED*
	A signal handler ran after the call had begun to sleep. With the option
	_keep_signal_mask_, one that runs between two sleeps is missed.

*SHMQ_TOO_LARGE*
	A message is above max_message, or a buffer is too short.

*SHMQ_NOT_FOUND*, *SHMQ_EXISTS*, *SHMQ_MISMATCH*, *SHMQ_REMOVED*
	The queue or subscription is missing, is there already, does not fit the
	options, or was deleted while open.

*SHMQ_DENIED*
	There is no permission, or another user owns the file and everyone may
	write it.

*SHMQ_NO_SPACE*
	The segment does not fit in memory.

*SHMQ_TOO_MANY_PEERS*, *SHMQ_ROLE_TAKEN*
	max_peers handles or max_subscriptions subscriptions exist, or
	another handle is the only sender or the only receiver.

*SHMQ_FORKED*
	The handle was inherited through *fork*(2).

*SHMQ_BUSY*
	A stopped peer keeps the queue from coming to rest.

*SHMQ_CORRUPT*, *SHMQ_UNSUPPORTED*
	The segment is damaged, or its format or a request is beyond this system.

*SHMQ_INVALID*, *SHMQ_SYSTEM*
	An argument is bad, or the system failed in another way.

# ENVIRONMENT

*SHMQ_DIR*
	The queue folder, unless the _directory_ option is set. The default is
	/dev/shm. The queue _jobs_ is the file _shmq.jobs_ there.

*SHMQ_FORMAT_VERSION*
	The newest format that a new queue may have, unless the _format_version_
	option is set. With 2, programs of release 1.1 can share a sized queue.

# EXAMPLE

```
shmq_queue* jobs;
shmq_message job;
shmq_status status = shmq_open("jobs", &jobs);
if (status != SHMQ_OK) errx(1, "%s", shmq_last_error());
while ((status = shmq_acquire(jobs, &job, SHMQ_FOREVER)) == SHMQ_OK) {
  handle(job.data, job.size);
  shmq_ack(jobs, &job);
}
if (status != SHMQ_SHUTDOWN) errx(1, "%s", shmq_last_error());
shmq_close(jobs);
```

# SEE ALSO

*qtool*(1), *mq_overview*(7), and the guides and examples in share/doc/shmq under
the installation prefix.
