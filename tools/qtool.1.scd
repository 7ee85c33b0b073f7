qtool(1)

# NAME

qtool - create, use and watch shmq's crash-safe message queues

# SYNOPSIS

*qtool* _COMMAND_ [_OPTION_...] [_ARGUMENT_...]

*qtool* *--help* | *--version*

# DESCRIPTION

A queue is a file in shared memory. It outlives every process, but not a
reboot. Any process that uses it may be killed at any moment: the messages that
it had not acked go to another.

Data goes to standard output and everything else to standard error.

A _NAME_, and a subscription's name _SUB_, is 1 to 200 of A-Z a-z 0-9 . \_ and -.
One leading / is ignored.

A _SIZE_ reads 4096, 4k, 4KiB, "4 MB" or 1.5G. Every unit is a power of 1024.

A _TIME_ reads as in *systemd.time*(7): 250ms, 1.5m, "2 hours", "1min 30s" or
infinity. A bare number is seconds.

What could be read in two ways is refused: 10,000, 10.000 or 1.500k, and as
times 1M or 1h30.

# COMMON OPTIONS

Each command takes those that apply to it.

*--dir* _DIR_
	The queue folder. Default: *$SHMQ_DIR*, else /dev/shm.

*--allow-untrusted*
	Accept a queue that another user owns and everyone may write.

*--sole*
	Have an end of a sized queue or topic alone, which is faster: *send* and
	*bridge --from* are its only sender, and *recv* and *bridge --to* its only
	receiver. *move* is the only receiver of _FROM_ and sender to _TO_, and *work* of
	_NAME_ and to *--output*. Other processes get an error at that end until the
	command ends or dies. Each subscription is an end of its own.

*--json*
	Print the report as JSON.

*--help*
	Show the command's options and an example.

# COMMANDS

## create

*qtool create* _NAME_

Create a queue and reserve its memory. With *--size* each message takes only the
room that it needs. Without, the queue has equal slots.

*--size* _SIZE_
	64 KiB to 64 GiB. A message may take half. It selects the algorithm log, and
	does not go with another, nor with *--capacity* or *--max-message*.

*--max-messages* _N_
	With *--size*: the most messages that may wait. Default: no bound.

*--grow*
	With *--size*: take memory as needed, and give it back as the queue drains.

*--topic*
	With *--size*: every subscription gets every message.

*--history* _N_
	How many old messages a topic's new subscription gets. Default: 0.

*--max-subscriptions* _N_
	1 to 256, private ones included. Default: 16.

*--algorithm* _A_
	One of *qtool algorithms*. Default: scq, or log with *--size*.

*--capacity* _N_
	1 to 2^24 slots, as in 4096 or 4k, rounded up to a power of two. Default:
	1024.

*--max-message* _SIZE_
	The size of a slot, 1 B to 1 GiB. Default: 4KiB.

*--max-peers* _N_
	1 to 4096 open handles. Default: 128, or 8 for lanes.

*--mode* _MODE_, *--owner* _USER_, *--group* _GROUP_
	Who may use it. The umask is ignored. Default: 0600, and the creator's.

*--numa* _NODE_
	Where its pages go: a node number, local, interleave or none (default).

*--huge-pages*
	Put it on hugetlbfs.

*--lock-memory*
	Keep it out of swap.

*--format-version* _N_
	The newest format that it may have. 2 lets release 1.1 share a sized queue,
	which then has no sole ends. Default: *$SHMQ_FORMAT_VERSION*, else 3.

*--if-missing*
	Accept an existing queue that has the *--algorithm* and *--max-messages* given,
	and at least each other limit given. It must be a topic if and only if
	*--topic* is given, and have no format above *--format-version*.

## subscribe

*qtool subscribe* _NAME_ _SUB_

Add a named subscription to a topic, unless it exists. From now on it gets every
message, with or without consumers. When the topic is full, senders wait for it.

*--lossy*
	Instead it loses its oldest waiting messages, and senders go on.

## unsubscribe

*qtool unsubscribe* _NAME_ _SUB_

Remove a subscription and the messages that wait in it. Its consumers get an
error.

*--if-exists*
	Pass over a subscription that does not exist.

## rm

*qtool rm* _NAME_...

Remove queues and the messages in them. Processes that have one open get an
error.

*--if-exists*
	Pass over a queue that does not exist.

*--unused*
	Remove only those that are empty and have no peers, and print their names.
	With no _NAME_, look at every queue in the folder.

## shutdown

*qtool shutdown* _NAME_

End the stream, for good. Sends fail. Receivers finish once every message is
acked.

## send

*qtool send* _NAME_ [_FILE_...]

Send the files, or standard input, with their bytes unchanged. A message that is
too long is an error that gives its line number and how many were sent.

*--framing* lines|nul|u32|whole
	A message is a line (default), ends with a NUL byte, follows a 32-bit
	little-endian length, or is a whole file. An empty line is a message, and so
	is a last line with no newline.

*--timeout* _TIME_
	Give up when the queue stays full this long. For a topic, the error names the
	subscription that it waited for.

*--shutdown*
	End the stream once everything is sent.

## recv

*qtool recv* _NAME_

Write messages to standard output until the end of the stream. Each is acked
once all of it is written; what a pipe has accepted counts as written. On a
terminal, control characters and backslashes are escaped.

*--framing* lines|nul|u32|whole
	As for *send*. With whole, nothing comes between messages.

*--count* _N_
	Stop after _N_ messages.

*--drain*
	Stop when the queue is empty.

*--timeout* _TIME_
	Give up when no message comes for this long.

*--subscription* _SUB_
	Share the messages of this subscription of a topic. Without it, *recv* has a
	private subscription for as long as it runs.

*--lossy*
	Let that private subscription lose messages, so that senders never wait for
	it. Losses, also of a named subscription, are reported on standard error.

## work

*qtool work* _NAME_ *--* _COMMAND_...

Run the command, with no shell, once for each message, which is its standard
input. Exit status 0 acks the message, and any other end requeues it. A job that
a death cuts short runs again, so make it safe to repeat.

Each command leads a session, with no controlling terminal. What is left of that
session is killed when the job ends, and when *work* dies. A child through which
the output passes is waited for first.

It runs until the end of the stream. SIGTERM, SIGINT or SIGHUP finishes the jobs
in hand first; a further SIGINT kills them.

*--jobs* _N_
	Commands to run at once, 1 to 256. Default: 1.

*--argument*, *--replace* _STR_
	Give the message as the last argument, or in place of each _STR_ in the
	arguments. A message with a NUL byte, or too long for an argument, fails.

*--newline*
	End the command's input with a newline, if it has none.

*--persistent*
	Keep the commands running. Each reads a message, then writes and flushes one
	answer, which acks it. One that dies, times out or answers out of turn is
	replaced, and its message is retried.

*--framing* lines|nul|u32
	Of a persistent command's messages and answers, as for *send*.

*--output* _QUEUE_
	Send each command's standard output there, as one message, before the ack.
	Output that is too long for it is not retried.

*--shutdown*
	At the end of the stream, end that of *--output* too.

*--job-timeout* _TIME_
	Kill a job that takes longer. That is a failure like any other.

*--max-deliveries* _N_
	Tries for each message. Default: 5.

*--retry-delay* _TIME_
	How long a failed message rests. Default: 100ms.

*--dead-letter* _QUEUE_
	Where a message goes after its last try. It must be able to take any message
	of _NAME_. With none the message stays queued, and *work* fails.

*--drain*
	Stop when the queue is empty and no job is left to finish or retry.

*--count* _N_
	Stop after _N_ messages are done or set aside.

*--quiet*
	Show no progress on a terminal.

*--subscription* _SUB_, *--lossy*
	For a topic, as for *recv*.

## move

*qtool move* _FROM_ _TO_

Move the messages that are waiting in _FROM_. Each is acked only once _TO_ has it,
so none is lost. If *move* is killed, one may be in both.

*--count* _N_
	Move _N_ at most.

*--timeout* _TIME_
	Give up when _TO_ stays full this long.

*--subscription* _SUB_
	Needed if _FROM_ is a topic.

## bridge

*qtool bridge* _NAME_ *--to* _URL_ *--stream* _S_

*qtool bridge* _NAME_ *--from* _URL_ *--stream* _S_

Carry messages between a queue and a NATS JetStream stream. Bodies pass
unchanged. A missing stream or consumer is created. The bridge waits for ever
for a server that is down, and while the stream or the queue is full. It runs
until the end of the queue's stream, SIGTERM, SIGINT or SIGHUP.

A _URL_ is nats://HOST:PORT or tls://HOST:PORT, with commas between the servers
of a cluster. There is no default. It may have USER:PASSWORD@ or TOKEN@ before
the host, but other users can then see that with *ps*(1).

*--to* _URL_
	Move the queue's messages into the stream, in order. Each is acked once
	the stream has it.

*--from* _URL_
	Feed a sized queue from the stream. Each message is acked there once a
	consumer of the queue has acked it.

*--stream* _S_
	The stream.

*--subject* _SUBJECT_
	The subject of a new stream, and the one to publish on. Default: the
	stream's name if the stream takes that, else its first subject, with shmq
	for each wildcard.

*--subscription* _SUB_
	With *--to*: the subscription, if the queue is a topic.

*--consumer* _C_
	With *--from*: bridges with the same consumer share the messages.
	Default: shmq.

*--prefetch* _N_
	With *--from*: the most messages that this bridge has and that are not
	acked, 1 to 65536. Default: 256.

*--dead-letter* _QUEUE_
	Where a message goes that is too long for the other side. With none it
	stays where it is, and *bridge* fails.

*--replicas* _N_
	The servers that keep a new stream, 1 to 5. Default: 1.

*--retention* _RETENTION_
	Of a new stream: workqueue (one consumer; an ack deletes the message),
	interest (the acks of all consumers do) or limits (messages stay).
	Default: workqueue.

*--ack-wait* _TIME_
	Of a new consumer: how long a silent machine keeps its messages, 100ms to
	24h. Default: 10s.

*--creds* _FILE_
	A user's JWT and seed.

*--user* _LOGIN_, *--password-file* _FILE_
	A user, and a file whose one line is the password.

*--token-file* _FILE_
	A file whose one line is a token.

*--tls-ca* _FILE_
	An authority to trust beside the system's.

*--tls-cert* _FILE_, *--tls-key* _FILE_
	A client certificate and its key. Any TLS file, or any tls:// URL, makes
	TLS a must for every server.

## ls

*qtool ls*

List the queues, those that cannot be read included, and then the subscriptions
of the topics.

*--names*
	Print only the names.

## inspect

*qtool inspect* _NAME_

Show the settings and counters, the NUMA nodes that the pages are on, each
subscription with its depth and losses, and each peer with what it holds. A
subscription or peer that is holding the queue up is named, and so are the sole
sender and receivers. It needs only read permission and changes nothing.

## peek

*qtool peek* _NAME_

Show waiting messages, next first, without taking them.

*--count* _N_
	Show at most _N_. Default: 10.

*--bytes* _SIZE_
	Show this much of each in the table. Default: 256. JSON has them whole.

*--subscription* _SUB_
	Whose messages to show. A topic needs it.

## check

*qtool check* _NAME_

Pause the queue and audit that every slot is in exactly one place. If a peer has
died inside a call, recover first. Damage gives exit status 1.

## recover

*qtool recover* _NAME_

Take back now what dead peers hold, as the live ones would by themselves, and
repair what *check* has found.

## algorithms

*qtool algorithms*

List the algorithms with their order, progress guarantee and topology.

## top

*qtool top*

Watch the depth, rates, peers and redeliveries of all queues, and the depth and
losses of their subscriptions. On a terminal it fills the screen until q is
pressed. Otherwise it prints a table, or a line of JSON, after each interval.

*--interval* _TIME_
	Between updates. Default: 1s.

*--count* _N_
	Updates to show; 0 is no end. Default: 0 on a terminal, else 1.

*--sort* name|depth|rate
	Default: name.

## metrics

*qtool metrics*

Print the figures of all queues as Prometheus text. A queue that cannot be read
does not hide the others.

*--output* _FILE_
	Replace this file atomically, for node_exporter.

## apply

*qtool apply* _FILE_...

Create the queues that TOML files declare, one [queues._NAME_] table each, whose
keys are the options of *create* with \_ for -, directory and subscriptions:

```
[queues.ticks]
size = "16MiB"
topic = true
subscriptions = ["recorder", { name = "viewer", lossy = true }]
```

A _FILE_ may also be a folder of such files, or - for standard input. Every file
is checked first. A topic that exists gets the declared subscriptions that it
lacks. Nothing else is ever changed: if a queue differs, *apply* says how, and its
exit status is 1.

*--dry-run*
	Say what would be done, and do nothing.

*--only* _QUEUE_,...
	Just these queues, which must be declared.

## stress

*qtool stress*

Load-test a queue of its own with checksummed messages and a ledger outside the
queue. Exit status 1 means that a promise was broken, and the report says which.
Consumers receive, acquire and poll, and some kills land inside a poll's visit.
A message is _overcharged_ if it counts a delivery that no consumer can have had.

*--algorithm* _A_, *--capacity* _N_, *--max-message* _SIZE_
	The queue. Defaults: scq, 256 and 256.

*--size* _SIZE_, *--max-messages* _N_, *--grow*
	A sized queue instead, as in *create*. Most messages are short, and the
	others have any length up to *--max-message*. Its default is then half the
	size, and at most 1M.

*--topic*, *--subscriptions* _N_, *--lossy* _N_
	A topic, with a ledger for each of _N_ named subscriptions (default: 3), and
	how many of them are lossy (default: 1, or 0 if there is only one). What a
	lossy one acked and missed must add up to what was sent. Private
	subscribers come and go meanwhile.

*--producers* _N_, *--consumers* _N_
	Default: 4 each, or 1 where that is the algorithm's limit. A topic gets two
	consumers for each subscription.

*--sole*
	With *--size*: an end that has one process is sole, and a killed one's
	replacement takes it over. The default is then one process at each end.

*--format-version* _N_
	As in *create*.

*--numa* _NODE_, *--producer-node* _NODE_, *--consumer-node* _NODE_
	The NUMA node of the queue, and of each side, as in *bench*.

*--producer-cpus* _CPUS_, *--consumer-cpus* _CPUS_
	Where each side runs, such as 0,2-5. Its processes move among those CPUs.

*--duration* _TIME_
	The least time to run. Default: 5s.

*--kills* _N_, *--stops* _N_
	How many times to kill a random worker and replace it; to pause one.

*--seed* _N_
	Fixes the random choices, but not how the processes interleave.

## bench

*qtool bench* [_NAME_]

Measure queues between pinned processes, in interleaved rounds, verifying every
message. Every combination of the lists is measured. With _NAME_, measure that
existing queue, which must be empty and have no peers.

*--workload* _W_,...
	What to measure; *qtool bench --help* lists them. Default:
	stream,round-trip.

*--algorithm* _A_,...
	Or all. Default: log,scq,vyukov,spsc.

*--against* _C_,...
	Baselines: floor, copy, pipe, unix-socket, posix-mq, boost, all (default) or
	none.

*--size* _SIZE_,..., *--capacity* _N_,..., *--batch* _N_,...
	Bytes in a message, messages in a queue and in a call. Defaults: 64, 1024
	and 1.

*--queue-size* _SIZE_,...
	Bytes in a sized queue, and the room for every other contender. Without it
	or *--capacity*, log gets 16MiB.

*--subscriptions* _N_,...
	Measure a topic, with a consumer for each subscription.

*--producers* _N_,..., *--consumers* _N_,..., *--workers* _N_,...
	Processes that send, receive, or do both. The first two lists are paired.

*--rate* _N_,...
	Measure latency with this many messages offered each second.

*--wait-policy* _P_,...
	adaptive (default), spin or sleep.

*--zero-copy*, *--first-line*
	Write and read messages in place; touch only their first 64 bytes.

*--acquire*
	Send copies, but read in place.

*--poll*, *--cxx*
	Receive with *shmq_poll*, up to 256 messages in a call; or with the C++
	receive loop.

*--sole*, *--sole-sender*, *--sole-receiver*
	Give both ends of a sized queue, or one, to a single handle. A round trip
	then acquires and acks, unless *--poll* or *--cxx* is given.

*--threads*
	Let a second thread in each process use the handle first.

*--holders* _N_,...
	In the idle workload: other peers, which each hold a message.

*--resident* _SIZE_,...
	In the redelivery workload: the memory of the consumer that is killed.

*--rounds* _N_, *--duration* _TIME_, *--warm-up* _TIME_, *--operations* _N_
	How many rounds (5), how long each is (100ms), the unmeasured time before
	each (20ms), and its length in the workloads that count operations.

*--producer-cpus* _CPUS_, *--consumer-cpus* _CPUS_, *--no-pin*
	Where each side runs, such as 0,2-5; or leave that to the scheduler.

*--producer-node* _NODE_, *--consumer-node* _NODE_, *--numa* _NODE_
	The NUMA node of each side, and of the queue.

*--numa-matrix*
	Measure every combination of those three.

*--perf*
	Report performance counters for each message.

*--every-setting*
	Show each setting of a baseline, not only its best.

*--csv*, *--html*
	Print CSV, or a self-contained page with charts.

*--quiet*
	Show no progress.

# EXIT STATUS

0 done, 1 failed, 2 wrong usage, 3 timed out.

After SIGINT, SIGTERM or SIGHUP, *send*, *recv* and *move* close the queue and
die of that signal. So does *recv* after SIGPIPE.

# ENVIRONMENT

*SHMQ_DIR*
	The queue folder, unless *--dir* is given.

*SHMQ_FORMAT_VERSION*
	The newest format for new queues, unless *--format-version* is given.

*SHMQ_HUGE_DIR*
	The hugetlbfs mount point for new queues with *--huge-pages*.

*SHMQ_DELIVERIES*
	Set by *work* for its command: 1 on a message's first delivery. Not set with
	*--persistent*.

*NATS_USER*, *NATS_PASSWORD*, *NATS_TOKEN*, *NATS_CREDS*
	The credentials of *bridge*, unless its options or URLs give some. The
	last is the path of a file.

*NATS_CA*, *NATS_CERT*, *NATS_KEY*
	Defaults for *bridge*'s *--tls-ca*, *--tls-cert* and *--tls-key*.

*NOTIFY_SOCKET*
	Where *work* tells systemd that it is ready or stopping.

# FILES

_/dev/shm/shmq.NAME_
	The queue.

# EXAMPLES

A pipeline whose middle stage may be killed and started again:

```
qtool create words && qtool create shouts
qtool work words --output shouts --shutdown -- tr a-z A-Z &
printf 'one\\ntwo\\n' | qtool send words --shutdown
qtool recv shouts
qtool rm words shouts
```

A topic whose recorder misses nothing, though it starts late:

```
qtool create ticks --size 16M --topic
qtool subscribe ticks recorder
seq 3 | qtool send ticks --shutdown
qtool recv ticks --subscription recorder
qtool rm ticks
```

# SEE ALSO

*shmq*(3), *sd_notify*(3)
