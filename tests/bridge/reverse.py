"""reverse.py URL COUNT: moves messages from the stream jobs to RESULTS, each reversed."""

import asyncio
import sys

import nats


async def main(url, count):
    connection = await nats.connect(url)
    jetstream = connection.jetstream(timeout=30)
    await jetstream.add_stream(name="RESULTS", subjects=["results.>"])
    jobs = await jetstream.pull_subscribe("jobs", durable="python")
    for _ in range(count):
        [job] = await jobs.fetch(1, timeout=30)
        await jetstream.publish("results.python", job.data[::-1], headers={"From": "python"})
        await job.ack_sync(timeout=30)
    await connection.close()


asyncio.run(main(sys.argv[1], int(sys.argv[2])))
